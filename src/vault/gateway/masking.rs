//! An account's data, cut down to what the gateway may show this caller.

use serde_json::{Map, Value};

use crate::access::Caller;
use crate::domain::TokenType;
use crate::domain::application::CardMasking;
use crate::domain::data::bins::{BinTable, Issuer};
use crate::expression::{BIN_NUMBER_DIGITS_MIN, is_short, tail};
use crate::vault::Shown;

#[derive(Default)]
pub struct MaskedAccount {
    /// Empty under the `redact` transform.
    pub data: Map<String, Value>,
    pub issuer: Issuer,
}

impl Shown {
    pub fn account(&self, caller: &Caller, asks_unmask: bool, bins: &BinTable) -> MaskedAccount {
        let Some(Value::Object(mut data)) = self.secret.as_ref().map(|secret| secret.value())
        else {
            return MaskedAccount::default();
        };
        let issuer = data
            .get("number")
            .and_then(Value::as_str)
            .map(|number| bins.issuer(number))
            .unwrap_or_default();
        let masking = match self.token.kind {
            TokenType::Card => caller.card_masking(self.transform),
            TokenType::GiftCard => {
                caller.gift_card_masking(self.transform, &self.token, asks_unmask)
            }
            _ => CardMasking::LastFour,
        };
        if masking == CardMasking::Unmasked {
            caller.trail.reveal();
        }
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
        MaskedAccount { data, issuer }
    }
}

/// Keeps the length. A short number shows no BIN, and a very short one nothing.
pub fn mask_number(number: &str, masking: CardMasking) -> String {
    let length = number.chars().count();
    let first = match masking {
        CardMasking::Unmasked => return number.to_owned(),
        CardMasking::SixFour if length >= BIN_NUMBER_DIGITS_MIN => 6,
        _ => 0,
    };
    let last = if is_short(number) { 0 } else { 4 };
    number.chars().take(first).collect::<String>()
        + &"x".repeat(length - first - last)
        + tail(number, last)
}
