//! Deciding the inbox's messages: in order, and each once.
//!
//! The commit that decides a message records its sequence, and its refusal if it is
//! refused. So no crash and no second node can decide it again or lose the refusal.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::memos::{recall_in, remember_in};
use super::publish::Prepared;
use super::{Edit, Vault};
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::limits::ID_CHARS_MAX;
use crate::domain::published::EventError;
use crate::domain::trail::Mark;
use crate::domain::{Error, Ordinal, Result, json};
use crate::write::Transaction;

pub const REJECTIONS_KEPT: Duration = Duration::from_secs(7 * 24 * 60 * 60);
/// Enough to find the fault, and small enough to go into one message with the box.
const LISTED_ERRORS_MAX: usize = 50;
/// As JSON. It leaves room for the box in a message of NATS's default size.
const LISTED_IDS_BYTES_MAX: usize = 100 << 10;
/// A refusal may have no known sender, so all are remembered under the first tenant.
const REJECTIONS_TENANT: Ordinal = 0;

/// An inbox message, opened and checked as far as that needs no transaction.
pub struct Letter {
    pub caller: Option<Caller>,
    is_sealed_box: bool,
    event_ids: Vec<String>,
    events: Result<Vec<Result<Prepared>>>,
}

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Rejection {
    pub sequence: u64,
    pub tenant: Option<String>,
    pub application_id: Option<uuid::Uuid>,
    pub event_ids: Vec<String>,
    pub reason: String,
    pub errors: Vec<EventError>,
    pub is_sealed_box: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    key: String,
    events: Vec<Box<RawValue>>,
}

impl Vault {
    pub fn inbox_public_key(&self) -> [u8; 32] {
        self.follower.keys.root.inbox.public_key().to_bytes()
    }

    /// The last inbox message that the log has decided.
    pub fn inbox_sequence(&self) -> u64 {
        self.follower.index.snapshot().head.inbox_sequence
    }

    pub async fn open_letter(self: &Arc<Self>, message: &[u8]) -> Result<Letter> {
        let plain = self.follower.keys.root.inbox.unseal(message).map(zeroize::Zeroizing::new);
        let mut letter = Letter {
            caller: None,
            is_sealed_box: plain.is_ok(),
            event_ids: Vec::new(),
            events: Ok(Vec::new()),
        };
        let contents = plain
            .map_err(|_| Error::invalid("", "not a sealed box for this vault's inbox key"))
            .and_then(|plain| json::parse::<Contents>(&plain));
        letter.events = match contents {
            Ok(contents) => self.read_letter(&mut letter, contents).await,
            Err(refusal) => Err(refusal),
        };
        match letter.events {
            Err(outage) if !outage.is_refusal() => Err(outage),
            _ => Ok(letter),
        }
    }

    /// Decides the message at `sequence`, if the log still stands at `previous`.
    /// Gives `None` if it does not, and else the outcome.
    pub async fn decide_letter(
        &self,
        previous: u64,
        sequence: u64,
        letter: Arc<Letter>,
    ) -> Result<Option<Result<()>>> {
        self.writer
            .submit(move |transaction| {
                if !transaction.advance_inbox(previous, sequence) {
                    return Ok(None);
                }
                let outcome = letter.apply(transaction);
                if let Err(error) = &outcome {
                    if !error.is_refusal() {
                        return Err(error.clone());
                    }
                    let expiry = transaction.now().plus(REJECTIONS_KEPT);
                    remember_in(
                        transaction,
                        REJECTIONS_TENANT,
                        &["rejection", &sequence.to_string()],
                        &letter.rejection(sequence, error),
                        Some(expiry),
                    )?;
                }
                Ok(Some(outcome))
            })
            .await
    }

    /// For a message that has been decided: its refusal, if it was refused.
    pub fn rejection(&self, sequence: u64) -> Result<Option<Rejection>> {
        recall_in(
            &self.follower.index.snapshot(),
            &self.follower.keys,
            REJECTIONS_TENANT,
            &["rejection", &sequence.to_string()],
            self.now(),
        )
    }

    async fn read_letter(
        self: &Arc<Self>,
        letter: &mut Letter,
        contents: Contents,
    ) -> Result<Vec<Result<Prepared>>> {
        letter.event_ids = listed_ids(&contents.events);
        if self.authenticate(&contents.key).is_err() {
            // The key may be newer than this node's index, and a refusal is final.
            self.writer.submit(|_| Ok(())).await?;
        }
        let caller = letter.caller.insert(self.authenticate(&contents.key)?);
        let events =
            contents.events.iter().map(|event| Bytes::copy_from_slice(event.get().as_bytes()));
        self.prepare_all(caller, events.collect()).await
    }
}

impl Rejection {
    /// To its sender, and to an auditor of its tenant.
    pub fn is_visible_to(&self, caller: &Caller) -> bool {
        self.application_id == Some(caller.application.id)
            || (caller.require(Permission::AuditRead).is_ok()
                && caller.may_oversee(self.tenant.as_deref()))
    }
}

impl Letter {
    fn apply(&self, transaction: &mut Transaction<'_>) -> Result<()> {
        let events = self.events.as_ref().map_err(Error::clone)?;
        let caller = self.caller.as_ref().ok_or(Error::Unauthenticated)?;
        caller.trail.rewind(Mark::default());
        let caller = caller.refreshed(transaction.catalog())?;
        Edit { transaction, caller: &caller }
            .recorded(|edit| edit.attempt(|edit| edit.apply_all(events)))
            .map(drop)
    }

    fn rejection(&self, sequence: u64, error: &Error) -> Rejection {
        Rejection {
            sequence,
            tenant: self.caller.as_ref().and_then(Caller::home_name).map(str::to_owned),
            application_id: self.caller.as_ref().map(|caller| caller.application.id),
            event_ids: self.event_ids.clone(),
            reason: error.to_string(),
            errors: error.event_errors().into_iter().take(LISTED_ERRORS_MAX).collect(),
            is_sealed_box: self.is_sealed_box,
        }
    }
}

/// The event ids that a refusal can name.
fn listed_ids(events: &[Box<RawValue>]) -> Vec<String> {
    #[derive(Deserialize)]
    struct Named {
        id: String,
    }
    let mut bytes = 0;
    events
        .iter()
        .filter_map(|event| Some(serde_json::from_str::<Named>(event.get()).ok()?.id))
        .filter(|id| id.chars().count() <= ID_CHARS_MAX)
        .take_while(|id| {
            bytes += Value::from(id.as_str()).to_string().len() + ",".len();
            bytes <= LISTED_IDS_BYTES_MAX
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use serde_json::value::to_raw_value;

    use super::*;

    #[test]
    fn a_refusal_names_any_valid_id_and_stays_small() {
        for letter in ["a", "é", "\u{1}"] {
            let id = letter.repeat(ID_CHARS_MAX);
            let listed = listed_ids(&vec![to_raw_value(&json!({"id": id})).unwrap(); 1_000]);
            assert_eq!(listed.first(), Some(&id));
            assert!(json!(listed).to_string().len() <= LISTED_IDS_BYTES_MAX + 1);
        }
    }
}
