//! Deciding the inbox's messages: in order, and each once.
//!
//! The commit that decides a message records its sequence, and its refusal if it is
//! refused. So no crash and no second node can decide it again or lose the refusal.

use std::sync::Arc;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::check::Checked;
use super::rejection::{Rejection, listed_errors, listed_ids};
use crate::access::{Caller, MissCounter};
use crate::domain::trail::Mark;
use crate::domain::{Error, Result, json};
use crate::vault::{Edit, Vault};
use crate::write::Transaction;

/// An inbox message, opened and checked as far as that needs no transaction.
pub struct Letter {
    pub caller: Option<Caller>,
    is_sealed_box: bool,
    event_ids: Vec<String>,
    events: Result<Vec<Result<Checked>>>,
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
        let misses = Arc::clone(&self.throttle.misses);
        self.writer
            .submit(move |transaction| {
                if !transaction.advance_inbox(previous, sequence) {
                    return Ok(None);
                }
                let outcome = letter.apply(transaction, &misses);
                if let Err(error) = &outcome {
                    if !error.is_refusal() {
                        return Err(error.clone());
                    }
                    letter.rejection(sequence, error).keep(transaction)?;
                }
                Ok(Some(outcome))
            })
            .await
    }

    async fn read_letter(
        self: &Arc<Self>,
        letter: &mut Letter,
        contents: Contents,
    ) -> Result<Vec<Result<Checked>>> {
        letter.event_ids = listed_ids(&contents.events);
        if self.authenticate(&contents.key).is_err() {
            // The key may be newer than this node's index, and a refusal is final.
            self.writer.submit(|_| Ok(())).await?;
        }
        let caller = letter.caller.insert(self.authenticate(&contents.key)?);
        let events =
            contents.events.iter().map(|event| Bytes::copy_from_slice(event.get().as_bytes()));
        self.check_events(caller, events.collect()).await
    }
}

impl Letter {
    fn apply(&self, transaction: &mut Transaction<'_>, misses: &MissCounter) -> Result<()> {
        let events = self.events.as_ref().map_err(Error::clone)?;
        let caller = self.caller.as_ref().ok_or(Error::Unauthenticated)?;
        caller.trail.rewind(Mark::default());
        let caller = caller.refreshed(transaction.catalog())?;
        Edit { transaction, caller: &caller, misses }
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
            errors: listed_errors(error),
            is_sealed_box: self.is_sealed_box,
        }
    }
}
