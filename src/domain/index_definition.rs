//! An index that a tenant has defined over its tokens, and the terms that a token has in it.
//!
//! A replay evaluates these expressions, so their results depend on nothing but the token.

use std::borrow::Cow;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;

use super::data::main_number_path;
use super::range_key;
use super::text::{folded, is_slug};
use super::typed::typed;
use super::words::{Compound, Words};
use super::{Error, Result, Stamp, Token, TokenType, container};
use crate::budget;
use crate::domain::Text;
use crate::expression::{self, Scope, text_of};

/// Every write of the tenant evaluates all of them, on every node.
pub const INDEXES_MAX: usize = 16;
/// Of one token in one index. Each term takes about 30 bytes of disk.
pub const TERMS_MAX: usize = 4_096;
/// For one token: about a millisecond, and enough to read the largest text once.
const STEPS_MAX: u64 = 100_000;
/// Of what a search gives before a `*` or a `~`.
pub const STEM_CHARS_MAX: usize = 32;

#[derive(Clone, Serialize, Deserialize)]
pub struct IndexDefinition {
    /// Random, and part of every term's hash. So terms mean nothing once the definition is erased.
    pub salt: Uuid,
    pub name: String,
    pub expression: String,
    pub matching: Matching,
    pub kind: Option<TokenType>,
    pub container: Option<String>,
    pub created: Stamp,
}

/// An index as its manager describes it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct IndexFields {
    /// Such as `{{ data.name }}`.
    pub expression: String,
    #[serde(default, rename = "match")]
    pub matching: Matching,
    /// Covers only tokens of this type.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub kind: Option<TokenType>,
    /// Covers only tokens in this container or below it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub container: Option<String>,
}

/// What a search must give to find a text.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Matching {
    /// All of it.
    #[default]
    Exact,
    /// Any of its words.
    Words,
    /// Any of its words, or the start of one.
    Prefix,
    /// As `prefix`, or a word with one typo.
    Fuzzy,
    /// A number or a date, or a range that has it.
    Range,
}

impl Matching {
    /// Whether terms of this kind let a searcher close in on a value, step by step.
    pub fn closes_in(self) -> bool {
        !matches!(self, Self::Exact | Self::Words)
    }

    pub fn has_words(self) -> bool {
        !matches!(self, Self::Exact | Self::Range)
    }
}

/// The form in which an exact index compares.
pub fn exact_text(text: &str) -> String {
    folded(&typed(text)).into_owned()
}

/// The word, and what is left of it without each character. Words that are one edit apart share one of these.
pub fn near_words(word: &str) -> impl Iterator<Item = String> {
    let shorter =
        word.char_indices().map(|(at, c)| [&word[..at], &word[at + c.len_utf8()..]].concat());
    shorter.chain([word.to_owned()]).dedup()
}

/// Each is a whole text, a word, a word's start, a near word or a start of a range key, as its `Matching` says.
pub type Terms = foldhash::HashSet<(Matching, String)>;

/// The stand-ins of numbers find nothing.
pub fn can_find(terms: &Terms) -> bool {
    terms
        .iter()
        .any(|(matching, text)| !matching.has_words() || text.contains(char::is_alphanumeric))
}

/// The expression fails on a token, or gives too many terms, or gives a range index no number or date.
pub struct Unindexable;

impl IndexDefinition {
    pub fn new(name: &str, fields: IndexFields, created: Stamp) -> Result<Self> {
        let IndexFields { expression, matching, kind, container } = fields;
        if !is_slug(name, 1..=40) {
            return Err(Error::invalid("name", "must be 1 to 40 letters, digits, - or _"));
        }
        let container = container.map(|path| container::parse("container", path)).transpose()?;
        let (salt, name) = (Uuid::new_v4(), name.to_owned());
        let definition = Self { salt, name, expression, matching, kind, container, created };
        definition.check_expression().map_err(|cause| Error::invalid("expression", cause))?;
        Ok(definition)
    }

    pub fn fields(&self) -> IndexFields {
        let Self { expression, matching, kind, container, .. } = self.clone();
        IndexFields { expression, matching, kind, container }
    }

    /// The container at the top of what it covers.
    pub fn root(&self) -> &str {
        self.container.as_deref().unwrap_or(container::ROOT)
    }

    pub fn covers(&self, token: &Token<impl Text>) -> bool {
        self.kind.is_none_or(|kind| kind == token.kind)
            && token.containers.iter().any(|path| path.starts_with(self.root()))
    }

    pub fn terms(&self, token: &Token<impl Text>, data: &Value) -> Result<Terms, Unindexable> {
        let data = match self.matching {
            Matching::Exact => Cow::Borrowed(data),
            _ => without_numbers(token.kind, data),
        };
        let scope = Scope::new(&data, &token.metadata);
        let value = budget::apart(STEPS_MAX, || expression::evaluate(&self.expression, &scope));
        let value = value.map_err(|_| Unindexable)?;
        let mut terms = Terms::default();
        for item in value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice) {
            if item.is_array() || item.is_object() {
                return Err(Unindexable);
            }
            self.add_terms(&text_of(item), &mut terms)?;
        }
        Ok(terms)
    }

    fn add_terms(&self, text: &str, terms: &mut Terms) -> Result<(), Unindexable> {
        let mut add = |matching, text: &str| {
            terms.insert((matching, text.to_owned()));
            if terms.len() > TERMS_MAX { Err(Unindexable) } else { Ok(()) }
        };
        match self.matching {
            _ if text.trim().is_empty() => return Ok(()),
            Matching::Exact => return add(Matching::Exact, &exact_text(text)),
            Matching::Range => {
                let key = range_key::of_value(text).ok_or(Unindexable)?;
                return (1..=key.len()).try_for_each(|end| add(Matching::Range, &key[..end]));
            }
            Matching::Words | Matching::Prefix | Matching::Fuzzy => {}
        }
        let Words { compounds, left_out } = Words::of(text);
        for word in compounds.iter().flat_map(Compound::words).chain(left_out) {
            add(Matching::Words, &word)?;
            if self.matching != Matching::Words {
                // From the first character, so that `jean-l*` finds `Jean Luc`.
                let mut ends = word.char_indices().take(STEM_CHARS_MAX + 1).skip(1);
                ends.try_for_each(|(end, _)| add(Matching::Prefix, &word[..end]))?;
            }
            if self.matching == Matching::Fuzzy && word.chars().count() <= STEM_CHARS_MAX + 1 {
                near_words(&word).try_for_each(|near| add(Matching::Fuzzy, &near))?;
            }
        }
        Ok(())
    }

    fn check_expression(&self) -> Result<(), String> {
        let source = &self.expression;
        expression::check(source).map_err(|error| error.to_string())?;
        let refusal = if expression::is_random(source) {
            "must give the same result every time, so it cannot use a random filter"
        } else if !expression::reads(source, "data") && !expression::reads(source, "metadata") {
            "must read data or metadata, as {{ data.name }} does"
        } else if self.matching != Matching::Exact && self.reads_main_number() {
            "reads the number of a card, account or ID, which only an exact index may cover; \
             if it is meant for other tokens, give their type"
        } else {
            return Ok(());
        };
        Err(refusal.to_owned())
    }

    /// Only for a clear error: `terms` leaves the number out however an expression asks for it.
    fn reads_main_number(&self) -> bool {
        let kinds = self.kind.map_or(vec![TokenType::Card, TokenType::Bank], |kind| vec![kind]);
        let outputs = expression::outputs(&self.expression);
        let mut paths = outputs.iter().flat_map(|output| output.paths("data"));
        paths.any(|path| {
            kinds.iter().filter_map(|kind| main_number_path(*kind)).any(|it| path == it)
        })
    }
}

fn without_numbers(kind: TokenType, data: &Value) -> Cow<'_, Value> {
    let Some(path) = main_number_path(kind) else { return Cow::Borrowed(data) };
    let members = data.as_object().into_iter().flatten();
    let kept = members.filter(|(name, _)| *name != "pin" && !path.contains(&name.as_str()));
    let kept: serde_json::Map<_, _> = kept.map(|(name, it)| (name.clone(), it.clone())).collect();
    Cow::Owned(if kept.is_empty() { Value::Null } else { kept.into() })
}
