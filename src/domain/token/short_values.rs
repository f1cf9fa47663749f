//! Mends tokens of the first format, in which the last four of a short value were all of it.

use serde_json::Value;

use super::Token;
use crate::domain::data::main_number;
use crate::domain::json::Json;
use crate::expression::{self, Scope, is_short};

impl Token {
    pub fn hide_short_values(&mut self) {
        // These spare nearly every token the parsing of its data.
        let is_whole = |last4: &String| {
            self.data.as_ref().is_some_and(|data| {
                data.text().match_indices(last4.as_str()).any(|(at, _)| {
                    data.text()[..at].ends_with('"')
                        && data.text()[at + last4.len()..].starts_with('"')
                })
            })
        };
        let has_own_cut = |mask: &Json| cuts(mask.text());
        if !self.derived.last4.iter().any(is_whole)
            && !self.expressions.mask.iter().any(has_own_cut)
        {
            return;
        }
        let data = self.data_value();
        if main_number(self.kind, &data).is_some_and(is_short) {
            self.derived.last4 = None;
        }
        let (Some(mask), Some(masked)) = (self.mask(), &self.derived.masked) else { return };
        let scope = Scope::new(&data, &self.metadata);
        self.derived.masked = Some(Json::new(&recut(&mask, masked.value(), &scope)));
    }
}

/// Only the expressions that cut a value are evaluated again. A random one must keep its result.
fn recut(mask: &Value, masked: Value, scope: &Scope<'_>) -> Value {
    match (mask, masked) {
        (Value::String(source), _) if cuts(source) && !expression::is_random(source) => {
            expression::evaluate(source, scope).unwrap_or_default()
        }
        (Value::Array(masks), Value::Array(items)) => {
            masks.iter().zip(items).map(|(mask, item)| recut(mask, item, scope)).collect()
        }
        (Value::Object(_), Value::Object(members)) => members
            .into_iter()
            .map(|(name, member)| (name.clone(), recut(&mask[&name], member, scope)))
            .collect(),
        (_, masked) => masked,
    }
}

fn cuts(text: &str) -> bool {
    ["last4", "reveal_last", "card_bin"].iter().any(|filter| text.contains(filter))
}
