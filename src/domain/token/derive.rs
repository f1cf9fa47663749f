//! Everything that is computed from a token's data.
//!
//! The results are stored with the token, so neither a search nor a replay evaluates anything.

use std::borrow::Cow;

use itertools::Itertools;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Strategy, Token};
use crate::domain::blind::{Blinder, CaseDigests, Digest, Fingerprint, Subject};
use crate::domain::data::brand::Brand;
use crate::domain::json::Json;
use crate::domain::{Error, Month, Result, Text, TokenType, data};
use crate::expression::{self, Scope, is_short_number, tail};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Derived<S: Text = String> {
    pub masked: Option<Json<S>>,
    pub fingerprint: Fingerprint,
    pub search_values: Vec<CaseDigests>,
    /// Of the whole value, for the strategies that reuse ids.
    pub value: Option<Digest>,
    /// Of the card number, or of the routing and account numbers.
    pub account: Option<Digest>,
    pub last4: Option<S>,
    pub brand: Option<Brand>,
    pub card_expiry: Option<Month>,
    /// What `fingerprint` and `value` stand for, if this request computed them. They may be guesses.
    #[serde(skip)]
    pub fingerprint_text: Option<String>,
    #[serde(skip)]
    pub value_text: Option<String>,
    /// The code that this request sent with a card. It is never part of the stored token.
    #[serde(skip)]
    pub security_code: Option<String>,
}

impl Derived {
    pub(super) fn of(token: &Token, data: &Value, blinder: Blinder<'_>) -> Result<Self> {
        let scope = Scope::new(data, &token.metadata);
        let fingerprint = expression::evaluate(token.fingerprint_expression(), &scope)
            .map_err(|error| Error::invalid("fingerprint_expression", error))?;
        // Else every token that lacks the property would be a duplicate of every other.
        if fingerprint.is_null() {
            return Err(Error::invalid("fingerprint_expression", "gives null for this data"));
        }
        let text = match fingerprint {
            Value::String(text) => text,
            other => other.to_string(),
        };
        let mut derived = Self {
            fingerprint: blinder.fingerprint(token.kind, &text),
            fingerprint_text: Some(text),
            search_values: search_values(token, &scope, blinder)?,
            ..Self::default()
        };
        if token.strategy.shares_ids() || token.strategy == Strategy::Deterministic {
            derived.value = Some(value_digest(token.kind, data, blinder));
            derived.value_text = Some(value_text(token.kind, data));
        }
        // Without the value, a token keeps no readable part of it either.
        if token.strategy != Strategy::PciOneway {
            derived.describe(token, data, &scope, blinder)?;
        }
        Ok(derived)
    }

    fn describe(
        &mut self,
        token: &Token,
        data: &Value,
        scope: &Scope<'_>,
        blinder: Blinder<'_>,
    ) -> Result<()> {
        if let Some(mask) = token.mask() {
            let masked = expression::evaluate_tree(&mask, scope)
                .map_err(|error| Error::invalid("mask", error))?;
            self.masked = Some(Json::from_text(masked));
        }
        let number = data::main_number(token.kind, data);
        let is_bare = |number: &str| !number.contains('-');
        let digits =
            number.map(|it| if is_bare(it) { Cow::from(it) } else { it.replace('-', "").into() });
        self.last4 = digits.filter(|all| !is_short_number(all)).map(|all| tail(&all, 4).to_owned());
        self.account = data::account_identifier(token.kind, data)
            .map(|identifier| blinder.digest(Subject::Account, &[&identifier]));
        self.brand = match token.kind {
            TokenType::GiftCard => Some(Brand::LocalBrandOnly),
            kind if kind.is_card() || kind == TokenType::CardNumber => number.map(Brand::of),
            _ => None,
        };
        self.card_expiry = data::card_expiry(data).filter(|_| token.kind.is_card());
        Ok(())
    }
}

fn value_digest(kind: TokenType, data: &Value, blinder: Blinder<'_>) -> Digest {
    // As hex, because digests normalise text, and a shared id must give back the very same value.
    blinder.digest(Subject::Value, &[kind.name(), &hex::encode(Json::new(data).text())])
}

/// The secret without the JSON around it, if there is just one.
fn value_text(kind: TokenType, data: &Value) -> String {
    let only = data.as_object().and_then(|members| members.values().exactly_one().ok());
    let number = data::main_number(kind, data).map(str::to_owned);
    number.unwrap_or_else(|| expression::text_of(only.unwrap_or(data)).into_owned())
}

fn search_values(
    token: &Token,
    scope: &Scope<'_>,
    blinder: Blinder<'_>,
) -> Result<Vec<CaseDigests>> {
    let evaluate = |(at, source): (usize, &str)| {
        let refuse =
            |cause: &dyn std::fmt::Display| Error::invalid(format!("search_indexes[{at}]"), cause);
        let value = expression::evaluate(source, scope).map_err(|error| refuse(&error))?;
        let text = expression::text_of(&value);
        if text.is_empty() || value.is_array() || value.is_object() {
            return Err(refuse(&"must give one value that is neither null nor empty"));
        }
        Ok(blinder.case_digests(Subject::DATA, &[&text]))
    };
    token.search_indexes().into_iter().enumerate().map(evaluate).collect()
}
