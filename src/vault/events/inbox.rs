//! Deciding the inbox's messages: in order, and each once.
//!
//! The commit that decides a message records its sequence, and its refusal if it is
//! refused. So no crash and no second node can decide it again or lose the refusal.

use std::sync::Arc;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::check::{Batch, Checked};
use super::rejection::{Rejection, listed_errors, listed_ids};
use crate::access::{Caller, MissCounter};
use crate::budget::Budget;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::Mark;
use crate::domain::limits::{EVENTS_MAX, ID_CHARS_MAX};
use crate::domain::{Error, Result, Sequence, TenantOrdinal, Timestamp, json};
use crate::format::InboxPlace;
use crate::protocol::published::Published;
use crate::vault::{Edit, Vault};
use crate::write::Transaction;

/// An inbox message, opened and checked as far as that needs no transaction.
pub struct InboxMessage {
    pub caller: Option<Caller>,
    stored_at: Timestamp,
    is_sealed_box: bool,
    id: Option<String>,
    event_ids: Vec<String>,
    events: Result<Batch>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents<'a> {
    key: String,
    #[serde(borrow)]
    events: Vec<&'a RawValue>,
}

impl Vault {
    pub fn inbox_public_key(&self) -> [u8; 32] {
        self.follower.keys.root.inbox_public_key()
    }

    pub fn inbox_place(&self) -> InboxPlace {
        self.follower.index.snapshot().head.inbox
    }

    /// `id` is the producer's for the message, by which a resend is known.
    pub async fn open_inbox_message(
        self: &Arc<Self>,
        message: &Bytes,
        id: Option<&str>,
        stored_at: Timestamp,
    ) -> Result<InboxMessage> {
        self.check_writable()?;
        let open = || {
            let (vault, message, id) = (Arc::clone(self), message.clone(), id.map(str::to_owned));
            async move { vault.unseal_inbox_message(&message, id.as_deref(), stored_at).await }
        };
        self.within_budget(None, message.len(), open).await
    }

    /// Decides the message at `sequence`, if the log still stands at `previous`.
    /// Gives `None` if it does not, and else the outcome.
    pub async fn decide_inbox_message(
        self: &Arc<Self>,
        previous: Sequence,
        sequence: Sequence,
        opened: Arc<InboxMessage>,
    ) -> Result<Option<Result<()>>> {
        let tenants = opened
            .caller
            .as_ref()
            .map_or([TenantOrdinal::NONE; 2], |caller| [caller.tenant, caller.home]);
        let attempt = || {
            let (vault, opened) = (Arc::clone(self), Arc::clone(&opened));
            let misses = Arc::clone(&self.throttle.misses);
            let entry = opened.caller.as_ref().map(|caller| self.begin_write(caller));
            let decide = move |transaction: &mut Transaction<'_>| {
                let next = InboxPlace { sequence, stored_by: Some(opened.stored_at) };
                if !transaction.advance_inbox(previous, next) {
                    return Ok(None);
                }
                let outcome = transaction
                    .attempt(|it| refusable(|| opened.apply(it, &misses, entry.as_ref())));
                if let Err(error) = &outcome {
                    if !error.is_refusal() {
                        return Err(error.clone());
                    }
                    opened.rejection(sequence, error, transaction.now()).keep(transaction)?;
                }
                Ok(Some(outcome))
            };
            async move { Ok(vault.writer.submit_for(tenants, decide).await?.0) }
        };
        self.within_budget(opened.caller.as_ref(), 0, attempt).await
    }

    /// The commit that applies it also forgets the refusal, so it takes effect once.
    pub async fn retry_inbox_message(
        &self,
        rejection: &Rejection,
        message: &[u8],
    ) -> Result<Published> {
        // Whoever asks for this accepts a box for an earlier inbox key.
        let (id, long_ago) = (rejection.message_id.as_deref(), Timestamp::from_micros(0));
        let opened = self.unseal_inbox_message(message, id, long_ago).await?;
        let events = opened.events.map_err(|refusal| match refusal {
            Error::Unauthenticated => Error::conflict("", "the key in the message is not valid"),
            refusal => refusal,
        })?;
        let (sender, sequence) =
            (opened.caller.ok_or(Error::Unauthenticated)?, Sequence(rejection.sequence));
        let entry = AuditEntry {
            source: Some(format!("retry of inbox message {sequence}")),
            ..AuditEntry::new("NATS inbox", 200)
        };
        sender.audit_scope.open(entry.clone());
        let decide = move |edit: &mut Edit<'_, '_>| {
            Rejection::forget(edit.transaction, sequence)?;
            edit.apply_all(&events)
        };
        let (results, position) = self.write_at(&sender, decide).await?;
        self.audit(entry, Some(&sender)).await?;
        Ok(Published { position: position.0, results })
    }

    async fn unseal_inbox_message(
        &self,
        message: &[u8],
        id: Option<&str>,
        stored_at: Timestamp,
    ) -> Result<InboxMessage> {
        let root = &self.follower.keys.root;
        let unsealed = root.open_or_follow(|| root.open_inbox(message, stored_at)).await?;
        let mut opened = InboxMessage {
            caller: None,
            stored_at,
            is_sealed_box: unsealed.is_some(),
            id: id.filter(|id| id.len() <= 4 * ID_CHARS_MAX).map(str::to_owned),
            event_ids: Vec::new(),
            events: Err(Error::Unauthenticated),
        };
        let contents = unsealed
            .as_ref()
            .ok_or_else(|| Error::invalid("", "not a sealed box for this vault's inbox key"))
            .and_then(|it| json::parse_outline::<Contents>(&it.plain));
        opened.events = match contents {
            Ok(contents) => self.read_inbox_message(&mut opened, contents, id).await,
            Err(refusal) => Err(refusal),
        };
        // It was read first, so that its sender can see the refusal.
        if unsealed.is_some_and(|it| it.is_outdated) && opened.events.is_ok() {
            let cause = "sealed for the inbox key from before a rekey; fetch the new one";
            opened.refuse(Error::invalid("", cause));
        }
        match opened.events {
            Err(outage) if !outage.is_refusal() => Err(outage),
            _ => Ok(opened),
        }
    }

    async fn read_inbox_message(
        &self,
        opened: &mut InboxMessage,
        contents: Contents<'_>,
        id: Option<&str>,
    ) -> Result<Batch> {
        let events = &contents.events[..contents.events.len().min(EVENTS_MAX + 1)];
        opened.event_ids = listed_ids(events);
        if self.authenticate(&contents.key).is_err() {
            // The key may be newer than this node's index, and a refusal is final.
            self.writer.submit(|_| Ok(())).await?;
        }
        let caller = opened.caller.insert(self.authenticate(&contents.key)?);
        self.accept(caller, None)?;
        let events: Vec<_> = events.iter().map(|event| event.get()).collect();
        refusable(|| self.check_events(caller, &events, id))
    }
}

/// Runs `work` on a copy of the budget, so that going over it refuses the message and not the inbox.
fn refusable<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    Budget::copy_of_running().run_copy(work)
}

impl InboxMessage {
    /// For a fault that lies outside the box.
    pub fn refuse(&mut self, refusal: Error) {
        self.events = Err(refusal);
    }

    /// What it holds beyond the length of its message.
    pub fn bytes(&self) -> usize {
        self.events.iter().flatten().flatten().map(Checked::bytes).sum()
    }

    fn apply(
        &self,
        transaction: &mut Transaction<'_>,
        misses: &MissCounter,
        entry: Option<&AuditEntry>,
    ) -> Result<()> {
        let events = self.events.as_ref().map_err(Error::clone)?;
        let (caller, entry) = self.caller.as_ref().zip(entry).ok_or(Error::Unauthenticated)?;
        caller.audit_scope.rewind(Mark::default());
        let caller = caller.refreshed(transaction.catalog())?;
        Edit { transaction, caller: &caller, misses }
            .recorded(entry, |edit| edit.apply_all(events))
            .map(drop)
    }

    fn rejection(&self, sequence: Sequence, error: &Error, time: Timestamp) -> Rejection {
        Rejection {
            time: Some(time),
            message_id: self.id.clone(),
            sequence: sequence.0,
            tenant_id: self.caller.as_ref().and_then(|it| Some(it.home_tenant().ok()?.id)),
            tenant: self.caller.as_ref().and_then(Caller::home_name).map(str::to_owned),
            application_id: self.caller.as_ref().map(|caller| caller.application.id),
            event_ids: self.event_ids.clone(),
            reason: error.to_string(),
            errors: listed_errors(error),
            is_sealed_box: self.is_sealed_box,
        }
    }
}
