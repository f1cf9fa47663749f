//! What the log keeps of a producer's id for an event, so that a repeat can be told from a clash.
//!
//! A receipt outlives its token. So an event is hashed in two parts: its outline, which holds only
//! what the audit trail keeps too, and its content, which is hashed with the token's salt.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest as _, Sha256};

use super::blind::Digest;
use super::json::{Json, has_float};
use super::token::Salt;
use super::{Change, Error, Ordinal, Result, Timestamp, TokenType, security_code};
use crate::domain::Position;
use crate::protocol::event::TokenFields;

/// Compared with only one other, so 64 bits are plenty.
pub type Check = [u8; 8];

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Receipt {
    /// A keyed hash of the id. Several applications can each have a receipt under one.
    pub digest: Digest,
    pub evidence: Evidence,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Evidence {
    Sent(Sent),
    Bare(Bare),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sent {
    /// The application.
    pub sender: Ordinal,
    pub outline: Check,
    /// Zeros if the outline is all of the event.
    pub content: Check,
    /// The one that the event gave its token. 0 for an object's event.
    pub revision: u64,
}

/// Formats 1 and 2 stored the id's hash alone. This is what the commit says beside it in the clear.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Bare {
    pub change: Change,
    pub occurred_at: Timestamp,
    /// Nothing from this ordinal on existed yet.
    pub next_ordinal: Ordinal,
    /// `None` if the commit has another event of the same entity.
    pub position: Option<Position>,
}

/// The hash of a token's fields as they were sent. It has no key, so it must never be stored.
#[derive(Clone, Copy, Hash)]
pub struct Content {
    fields: [u8; 32],
    /// Of the data's member `cvc`, which counts only if the token turns out to be no card.
    code: Option<Check>,
}

impl Receipt {
    /// The most that one takes in a commit.
    pub const BYTES_MAX: usize = 47;
}

impl Content {
    /// The order of members, white space and the spelling of a string do not count.
    /// `rest` is what else the request says. It leaves `fields` as they are.
    pub fn of(fields: &mut TokenFields, rest: &impl Serialize) -> Result<Self> {
        let (mut data, mut text) = (fields.data.take(), Vec::with_capacity(512));
        let members = data.as_mut().and_then(Value::as_object_mut);
        let code = members.and_then(|members| members.remove_entry(security_code::MEMBER));
        serde_json::to_writer(&mut text, &(&*fields, rest)).map_err(Error::internal)?;
        match &data {
            Some(data) if has_float(data) => {
                let exact = Json::exact(data, fields.data_text.as_deref().as_slice())?;
                text.extend(exact.comparable().bytes());
            }
            Some(data) => serde_json::to_writer(&mut text, data).map_err(Error::internal)?,
            None => {}
        }
        let content = Self {
            fields: Sha256::digest(&text).into(),
            code: code.as_ref().map(|(_, code)| check_of(&Sha256::digest(code.to_string()))),
        };
        data.as_mut()
            .and_then(Value::as_object_mut)
            .into_iter()
            .zip(code)
            .for_each(|(members, code)| members.extend([code]));
        fields.data = data;
        Ok(content)
    }

    /// What may be stored of it, for a token with this salt. A card's security code leaves no trace.
    pub fn salted(&self, salt: &Salt, kind: TokenType) -> Check {
        let code = self.code.filter(|_| !kind.is_card());
        let hasher = Sha256::new_with_prefix(salt).chain_update(self.fields);
        check_of(&hasher.chain_update(code.as_slice().as_flattened()).finalize())
    }
}

pub fn check_of(hash: &[u8]) -> Check {
    std::array::from_fn(|at| hash[at])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check(kind: TokenType, data: &str) -> String {
        let text = format!(r#"{{"tags":["a"],"metadata":{{"k":"v"}},"data":{data}}}"#);
        let mut fields: TokenFields = serde_json::from_str(&text).unwrap();
        fields.data_text = Some(data.to_owned());
        let sent = fields.data.clone();
        let content = Content::of(&mut fields, &()).unwrap();
        assert_eq!(fields.data, sent);
        hex::encode(content.salted(&[7; 16], kind))
    }

    #[test]
    fn only_the_meaning_counts() {
        let generic = |data| check(TokenType::Token, data);
        assert_eq!(generic(r#"{"a":1.10,"b":"é"}"#), generic(r#"{ "b":"\u00e9", "a": 1.1 }"#));
        assert_ne!(generic("12345678901234567.89"), generic("12345678901234567.88"));
        assert_ne!(generic(r#"{"cvc":"1"}"#), generic(r#"{"cvc":"2"}"#));
        assert_eq!(check(TokenType::Card, r#"{"cvc":"123"}"#), check(TokenType::Card, "{}"));
    }

    #[test]
    fn the_hash_never_changes_since_the_log_holds_it() {
        assert_eq!(check(TokenType::Token, r#"{"a":[1,"b"]}"#), "c3cfe4f0d127b84f");
    }
}
