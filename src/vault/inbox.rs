//! Deciding the inbox's messages: in order, and each once.
//!
//! The commit that decides a message records its sequence, and its refusal if it is
//! refused. So no crash and no second node can decide it again or lose the refusal.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::memos::{recall_in, remember_in};
use super::publish::Prepared;
use super::{Edit, Vault};
use crate::access::Caller;
use crate::domain::event::EventError;
use crate::domain::{Error, Result};

pub const REJECTIONS_KEPT: Duration = Duration::from_secs(7 * 24 * 60 * 60);
/// Enough to find the fault, and small enough to go into one message with the box.
const LISTED_MAX: usize = 50;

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
    events: Vec<Box<serde_json::value::RawValue>>,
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
        let contents =
            plain.map_err(|_| Error::invalid("", "not a sealed box for this vault's inbox key"));
        letter.events =
            match contents.and_then(|plain| crate::domain::json::parse::<Contents>(&plain)) {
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
                let outcome = letter.events.as_ref().map_err(Error::clone).and_then(|events| {
                    let caller = letter
                        .caller
                        .as_ref()
                        .ok_or(Error::Unauthenticated)?
                        .refreshed(transaction.catalog())?;
                    Edit { transaction, caller }
                        .recorded(|edit| edit.attempt(|edit| edit.apply_all(events)))
                        .map(drop)
                });
                if let Err(error) = &outcome {
                    if !error.is_refusal() {
                        return Err(error.clone());
                    }
                    let expiry = transaction.now().plus(REJECTIONS_KEPT);
                    remember_in(
                        transaction,
                        0,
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
            0,
            &["rejection", &sequence.to_string()],
            self.now(),
        )
    }

    async fn read_letter(
        self: &Arc<Self>,
        letter: &mut Letter,
        contents: Contents,
    ) -> Result<Vec<Result<Prepared>>> {
        #[derive(Deserialize)]
        struct Named {
            id: String,
        }
        let ids = contents
            .events
            .iter()
            .filter_map(|event| serde_json::from_str::<Named>(event.get()).ok());
        letter.event_ids = ids
            .map(|named| named.id)
            .filter(|id| id.len() <= crate::domain::limits::ID_CHARS_MAX)
            .collect();
        if self.authenticate(&contents.key).is_err() {
            // The key may be newer than this node's index, and a refusal is final.
            self.writer.submit(|_| Ok(())).await?;
        }
        let caller = letter.caller.insert(self.authenticate(&contents.key)?);
        self.prepare_all(
            caller,
            contents
                .events
                .iter()
                .map(|event| Bytes::copy_from_slice(event.get().as_bytes()))
                .collect(),
        )
        .await
    }
}

impl Letter {
    fn rejection(&self, sequence: u64, error: &Error) -> Rejection {
        let mut budget = 100_usize << 10;
        let fitting = self.event_ids.iter().take_while(|id| {
            budget.checked_sub(id.len() * 2 + 3).map(|left| budget = left).is_some()
        });
        Rejection {
            sequence,
            tenant: self
                .caller
                .as_ref()
                .and_then(|caller| Some(caller.catalog.tenant(caller.home)?.name.clone())),
            application_id: self.caller.as_ref().map(|caller| caller.application.id),
            event_ids: fitting.cloned().collect(),
            reason: error.to_string(),
            errors: error.event_errors().into_iter().take(LISTED_MAX).collect(),
            is_sealed_box: self.is_sealed_box,
        }
    }
}
