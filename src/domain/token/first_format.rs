//! Mends tokens of the first two formats. They showed too much of a short value, and the first knew fewer brands.

use serde_json::Value;

use super::Token;
use crate::domain::data::brand::Brand;
use crate::domain::data::stored_main_number;
use crate::domain::json::Json;
use crate::expression::{self, Scope, is_short_number};

impl Token {
    pub fn mend_first_format(&mut self) {
        if self.expressions.mask.iter().any(|mask| cuts(mask.text())) {
            self.cut_again();
        }
        self.hide_short_values();
        if self.derived.brand.is_some_and(|brand| brand != Brand::LocalBrandOnly)
            && let Some(data) = &self.data
        {
            self.derived.brand = stored_main_number(self.kind, data.text()).map(Brand::of);
        }
    }

    pub fn hide_short_values(&mut self) {
        let number = self.data.as_ref().and_then(|data| stored_main_number(self.kind, data.text()));
        if number.is_some_and(is_short_number) {
            self.derived.last4 = None;
            self.cut_again();
        }
    }

    fn cut_again(&mut self) {
        let data = self.data_value();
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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::domain::blind::BlindKeys;
    use crate::domain::data::Checksums;
    use crate::domain::json::convert;
    use crate::domain::token::{Editor, Owners};
    use crate::domain::{Stamp, Timestamp};

    fn token(fields: Value) -> Token {
        let keys = BlindKeys::new(b"index", b"fingerprint");
        let stamp = Stamp { at: Timestamp::now(), by: uuid::Uuid::nil() };
        let editor =
            Editor { blinder: keys.of(0), stamp, checksums: Checksums::Skip, owners: Owners::One };
        editor.create("t".into(), convert(&fields).unwrap()).unwrap()
    }

    #[test]
    fn a_short_value_is_hidden_and_a_brand_is_corrected() {
        let mut short = token(json!({"type": "us_bank_account_number", "data": "1234"}));
        (short.derived.last4, short.derived.masked) =
            (Some("1234".into()), Some(Json::new(&json!("1234"))));
        short.mend_first_format();
        assert_eq!(short.derived.last4, None);
        assert_eq!(short.derived.masked.unwrap().value(), "XXXX");

        let data = json!({"cardholder_name": r#""number":"4"#, "number": "6509210000000000"});
        let mut card = token(json!({"type": "card", "data": data}));
        card.derived.brand = Some(Brand::Discover);
        card.mend_first_format();
        assert_eq!(card.derived.brand, Some(Brand::Elo));
    }
}
