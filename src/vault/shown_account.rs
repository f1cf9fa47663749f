//! An account's data, cut down to what the gateway may show this caller.

use serde_json::{Map, Value};

use crate::access::Caller;
use crate::domain::application::{CardMasking, Transform};
use crate::domain::data::bins::{BinTable, CardIssuer};
use crate::domain::data::brand::Brand;
use crate::domain::json::Json;
use crate::domain::{Text, TokenType};
use crate::expression::{BIN_NUMBER_DIGITS_MIN, shown_end, sources};
use crate::vault::Shown;

pub struct MaskedAccount {
    pub kind: TokenType,
    /// Empty under the `redact` transform.
    pub data: Map<String, Value>,
    pub brand: Option<Brand>,
    pub issuer: CardIssuer,
}

impl<S: Text> Shown<S> {
    pub fn account(&self, caller: &Caller, asks_unmask: bool, bins: &BinTable) -> MaskedAccount {
        let mut data = match self.secret.as_ref().map(|secret| secret.value()) {
            Some(Value::Object(data)) => data,
            _ => Map::new(),
        };
        if caller.uncounted(self.transform) < Transform::Reveal {
            let masked = self.masked().as_ref().map(Json::value).unwrap_or_default();
            for member in ["cardholder_name", "account_holder"] {
                let Some(name) = data.remove(member) else { continue };
                let is_shown = name.as_str().is_some_and(|name| sources(&masked).contains(&name));
                data.insert(
                    member.to_owned(),
                    if is_shown { name } else { masked[member].clone() },
                );
            }
        }
        let masking = match self.token.kind {
            TokenType::Card => caller.card_masking(self.transform),
            TokenType::GiftCard => {
                caller.gift_card_masking(self.transform, &self.token, asks_unmask)
            }
            _ => CardMasking::LastFour,
        };
        if masking == CardMasking::Unmasked && !data.is_empty() {
            caller.audit_scope.reveal_token(&self.token.id);
        }
        masked_account(self.token.kind, data, self.token.derived.brand, masking, bins)
    }
}

pub fn masked_account(
    kind: TokenType,
    mut data: Map<String, Value>,
    brand: Option<Brand>,
    masking: CardMasking,
    bins: &BinTable,
) -> MaskedAccount {
    let number = data.get("number").and_then(Value::as_str);
    let issuer = number.map(|number| bins.issuer(number)).unwrap_or_default();
    for (name, value) in &mut data {
        match (name.as_str(), value) {
            ("number" | "account_number", Value::String(number)) => {
                *number = mask_number(number, masking)
            }
            ("pin", Value::String(pin)) if masking != CardMasking::Unmasked => {
                *pin = "x".repeat(pin.len())
            }
            _ => {}
        }
    }
    MaskedAccount { kind, data, brand, issuer }
}

/// Keeps the length. A short number shows no BIN, and a very short one nothing.
pub fn mask_number(number: &str, masking: CardMasking) -> String {
    let length = number.chars().count();
    let first = match masking {
        CardMasking::Unmasked => return number.to_owned(),
        CardMasking::SixFour if length >= BIN_NUMBER_DIGITS_MIN => 6,
        _ => 0,
    };
    let last = shown_end(number);
    number.chars().take(first).collect::<String>() + &"x".repeat(length - first - last.len()) + last
}
