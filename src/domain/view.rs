//! A view: a mask for each type of token, which a rule can put in place of the tokens' own.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::json::Json;
use super::text::{check_count, is_slug, quotable};
use super::{Error, Result, Stamp, Text, Token, TokenType};
use crate::expression::{self, Output, Scope, TREE_EXPRESSIONS_MAX};

/// Every node keeps them all in memory.
pub const VIEWS_MAX: usize = 64;
const MASKS_BYTES_MAX: usize = 32 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub struct View {
    pub name: String,
    /// An object, by the names of types.
    pub masks: Json,
    pub created: Stamp,
    #[serde(skip)]
    parsed: OnceLock<Value>,
}

/// A view as its manager describes it.
#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ViewFields {
    /// By token type. A type that has none shows no data.
    pub masks: BTreeMap<String, Value>,
}

impl View {
    pub fn new(name: &str, ViewFields { masks }: ViewFields, created: Stamp) -> Result<Self> {
        if !is_slug(name, 1..=40) {
            return Err(Error::invalid("name", "must be 1 to 40 letters, digits, - or _"));
        }
        let text = Json::of(&masks)?;
        if text.text().len() > MASKS_BYTES_MAX {
            let cause = format!("is over the limit of {} KiB", MASKS_BYTES_MAX >> 10);
            return Err(Error::invalid("masks", cause));
        }
        for (kind, mask) in &masks {
            check_mask(kind, mask).map_err(|it| it.under(&format!("masks.{}", quotable(kind))))?;
        }
        Ok(Self { name: name.to_owned(), masks: text, created, parsed: OnceLock::new() })
    }

    pub fn mask_for(&self, kind: TokenType) -> Option<&Value> {
        self.parsed().get(kind.name())
    }

    /// The names of the types that have a mask.
    pub fn types(&self) -> impl Iterator<Item = &String> {
        self.parsed().as_object().into_iter().flat_map(|masks| masks.keys())
    }

    fn parsed(&self) -> &Value {
        self.parsed.get_or_init(|| self.masks.value())
    }
}

/// `None` if the mask fails on this token.
pub fn masked_by(mask: &Value, token: &Token<impl Text>) -> Option<Json> {
    let data = token.data.as_ref()?.lossless_value();
    expression::evaluate_tree(mask, &Scope::new(&data, &token.metadata)).ok().map(Json::from_text)
}

fn check_mask(kind: &str, mask: &Value) -> Result<()> {
    let refuse = |cause: &dyn std::fmt::Display| Err(Error::invalid("", cause));
    let sources = expression::sources(mask);
    if TokenType::named(kind).is_none() {
        return refuse(&"is not a type of token");
    }
    if mask.is_null() {
        return refuse(&"is null; leave out a type that should show nothing");
    }
    check_count("", sources.len(), TREE_EXPRESSIONS_MAX)?;
    let is_steered = |output: &Output| output.reads("data") && output.reads("metadata");
    sources.into_iter().try_for_each(|source| match expression::check(source) {
        Err(error) => refuse(&error),
        // It is evaluated for every read, so no two would agree.
        Ok(()) if expression::is_random(source) => refuse(&"cannot use a random filter"),
        Ok(()) if expression::outputs(source).iter().any(is_steered) => refuse(
            &"reads data and metadata in one {{ }}, so a change of metadata could show more data",
        ),
        Ok(()) => Ok(()),
    })
}
