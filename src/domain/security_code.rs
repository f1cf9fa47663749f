//! A card's security code, which a tenant may have kept for a short time, for the proxy alone.

use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;

use super::blind::{Blinder, Digest, Subject};
use super::data::brand::Brand;
use super::typed::typed;
use super::{Token, TokenType};

pub const MEMBER: &str = "cvc";
pub const RETENTION_SECONDS_MAX: u32 = 3_600;

/// In seconds. With 0, a code is dropped at once.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Retention(u32);

impl Retention {
    pub fn duration(self) -> Option<Duration> {
        (self.0 > 0).then(|| Duration::from_secs(self.0.into()))
    }
}

/// The code in a card's data as it was sent. It is good only if that data is.
pub fn sent_with(kind: TokenType, data: &Value) -> Option<String> {
    match data.get(MEMBER).filter(|_| kind == TokenType::Card)? {
        Value::String(digits) => Some(typed(digits).into()),
        // Sent as a number, it has lost its leading zeros.
        code => {
            let number = crate::expression::text_of(&data["number"]);
            let width = if Brand::of(&typed(&number)) == Brand::Amex { 4 } else { 3 };
            Some(format!("{:0width$}", code.as_u64()?))
        }
    }
}

pub fn is_removed_by(patch: &Value) -> bool {
    patch.get(MEMBER).is_some_and(Value::is_null)
}

/// Whether a patch's data has only a code, and so leaves the stored card as it is.
pub fn is_all_of(kind: TokenType, data: &Value) -> bool {
    kind.is_card() && data.as_object().is_some_and(|members| members.keys().eq([MEMBER]))
}

/// That of the expiring record which holds a card's code. It covers the number, so a new number has no code.
pub fn record_key(blinder: Blinder<'_>, token_id: &str, card: &Token) -> Option<Digest> {
    let account = card.derived.account.filter(|_| card.kind == TokenType::Card)?;
    Some(blinder.digest(
        Subject::ExpiringRecord,
        &["security code", &hex::encode(token_id), &hex::encode(account)],
    ))
}

impl<'de> Deserialize<'de> for Retention {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let seconds = match Value::deserialize(input)? {
            Value::String(text) => text.parse().ok().or_else(|| {
                let duration = humantime::parse_duration(&text).ok();
                duration.filter(|it| it.subsec_nanos() == 0).map(|it| it.as_secs())
            }),
            other => other.as_u64(),
        };
        let seconds =
            seconds.and_then(|it| it.try_into().ok()).filter(|it| *it <= RETENTION_SECONDS_MAX);
        seconds.map(Self).ok_or_else(|| {
            de::Error::custom("expected seconds or a time such as 15m, up to an hour")
        })
    }
}
