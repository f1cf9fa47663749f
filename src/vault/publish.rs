//! Producers' events: checked one by one, applied in order, and stored all or not at all.

use std::sync::Arc;

use rayon::prelude::*;

use super::ids::random_id;
use super::{Edit, Vault};
use crate::access::{Caller, Operation};
use crate::backend::background;
use crate::domain::application::Permission;
use crate::domain::blind::{Digest, Subject};
use crate::domain::collection::DEFAULT_COLLECTION;
use crate::domain::event::{Event, EventType, ObjectFields, TokenFields};
use crate::domain::limits::{EVENTS_MAX, ID_CHARS_MAX};
use crate::domain::object::Object;
use crate::domain::published::{EventResult, EventStatus, Published};
use crate::domain::text::check_length;
use crate::domain::{Change, Error, Ordinal, Result, Timestamp, Token, json};

/// Smaller batches are checked on the thread that received them.
const INLINE_BYTES_MAX: usize = 4 << 10;

/// An event, checked as far as that can be done without the vault's state.
pub struct Prepared {
    id: Option<String>,
    receipt: Option<Digest>,
    token_id: Option<String>,
    at: Timestamp,
    permission: Permission,
    /// An error waits here, because a duplicate is a duplicate whatever it carries.
    command: Result<Command>,
}

enum Command {
    Create(Box<Token>),
    Update(Box<TokenFields>),
    Archive,
    Restore,
    Delete,
    /// Without a patch, the object is deleted.
    Object {
        collection: String,
        id: String,
        patch: Option<ObjectFields>,
    },
}

impl Vault {
    /// Each of `events` is the JSON of one event.
    pub async fn publish(
        self: &Arc<Self>,
        caller: &Caller,
        events: Vec<bytes::Bytes>,
    ) -> Result<Published> {
        self.publish_prepared(caller, self.prepare_all(caller, events).await?).await
    }

    pub async fn publish_prepared(
        &self,
        caller: &Caller,
        prepared: Vec<Result<Prepared>>,
    ) -> Result<Published> {
        let (wrote, position, results) = self
            .write(caller, move |edit| {
                let results = edit.apply_all(&prepared)?;
                Ok((
                    results.iter().any(|result| result.status == EventStatus::Applied),
                    edit.transaction.position(),
                    results,
                ))
            })
            .await?;
        Ok(Published { position: if wrote { position } else { self.position() }, results })
    }

    /// The half of `publish` that needs no state, and so need not wait for earlier writes.
    pub async fn prepare_all(
        self: &Arc<Self>,
        caller: &Caller,
        events: Vec<bytes::Bytes>,
    ) -> Result<Vec<Result<Prepared>>> {
        let writes = [Permission::TokenUpdate, Permission::TokenDelete, Permission::TokenCreate];
        writes
            .map(|permission| caller.require(permission))
            .into_iter()
            .reduce(Result::or)
            .transpose()?;
        if events.len() > EVENTS_MAX {
            return Err(Error::TooLarge(format!("a request may have {EVENTS_MAX} events at most")));
        }
        let now = self.now();
        if events.iter().map(bytes::Bytes::len).sum::<usize>() <= INLINE_BYTES_MAX {
            return Ok(events.iter().map(|event| self.prepare(caller, event, now)).collect());
        }
        let (vault, caller) = (Arc::clone(self), caller.clone());
        let prepare = move || {
            let events = events.par_iter().inspect(|_| background::give_way());
            events.map(|event| vault.prepare(&caller, event, now)).collect()
        };
        tokio::task::spawn_blocking(prepare).await.map_err(Error::internal)
    }

    fn prepare(&self, caller: &Caller, text: &[u8], now: Timestamp) -> Result<Prepared> {
        let mut event: Event = json::parse(text)?;
        event.id.iter().try_for_each(|id| check_length("id", id, ID_CHARS_MAX))?;
        let editor = self.editor(caller, event.occurred_at.unwrap_or(now));
        let command = event.check_shape().and_then(|()| match event.kind {
            EventType::TokenCreated => {
                let token = editor.create(
                    event.token_id.clone().unwrap_or_default(),
                    &event.token.take().unwrap_or_default(),
                );
                token
                    .map(|token| Command::Create(Box::new(token)))
                    .map_err(|error| error.under("token"))
            }
            EventType::TokenUpdated => {
                Ok(Command::Update(Box::new(event.token.take().unwrap_or_default())))
            }
            EventType::TokenArchived => Ok(Command::Archive),
            EventType::TokenRestored => Ok(Command::Restore),
            EventType::TokenDeleted => Ok(Command::Delete),
            EventType::ObjectUpdated | EventType::ObjectDeleted => Ok(Command::Object {
                collection: event
                    .collection
                    .take()
                    .unwrap_or_else(|| DEFAULT_COLLECTION.to_owned()),
                id: event.object_id.take().unwrap_or_default(),
                patch: event.object.take(),
            }),
        });
        let permission = match event.kind {
            EventType::TokenCreated => Permission::TokenCreate,
            EventType::TokenDeleted | EventType::ObjectDeleted => Permission::TokenDelete,
            _ => Permission::TokenUpdate,
        };
        let receipt = event.id.as_ref().map(|id| editor.blinder.digest(Subject::EventId, &[id]));
        Ok(Prepared {
            id: event.id,
            receipt,
            token_id: event.token_id,
            at: editor.stamp.at,
            permission,
            command,
        })
    }
}

impl Edit<'_, '_> {
    /// Goes on after a bad event, so that the producer hears of them all at once.
    pub(super) fn apply_all(&mut self, events: &[Result<Prepared>]) -> Result<Vec<EventResult>> {
        let (mut results, mut errors) = (Vec::with_capacity(events.len()), Vec::new());
        for (index, event) in events.iter().enumerate() {
            background::give_way();
            match event
                .as_ref()
                .map_err(Error::clone)
                .and_then(|event| self.attempt(|edit| edit.apply(event)))
            {
                Ok(result) => results.push(result),
                Err(error) if !error.is_refusal() || matches!(error, Error::TooLarge(_)) => {
                    return Err(error);
                }
                Err(error) => errors.push((index, error)),
            }
        }
        if errors.is_empty() { Ok(results) } else { Err(Error::Batch(errors)) }
    }

    fn apply(&mut self, event: &Prepared) -> Result<EventResult> {
        self.caller.require(event.permission)?;
        let result = |token_id, status| Ok(EventResult { id: event.id.clone(), token_id, status });
        if let Some(ordinal) =
            event.receipt.map(|digest| self.transaction.receipt(digest)).transpose()?.flatten()
        {
            return result(
                event.token_id.clone().or_else(|| self.id_made_for(event, ordinal)),
                EventStatus::Duplicate,
            );
        }
        let (ordinal, token_id) = self.run(event)?;
        event.receipt.iter().for_each(|digest| self.transaction.add_receipt(ordinal, *digest));
        result(token_id, EventStatus::Applied)
    }

    /// A producer that lost the first reply still needs the id that we made.
    fn id_made_for(&self, event: &Prepared, ordinal: Ordinal) -> Option<String> {
        let token = self.transaction.get::<Token>(ordinal).ok()??.value;
        (event.permission == Permission::TokenCreate && self.check_creatable(&token).is_ok())
            .then_some(token.id)
    }

    fn run(&mut self, event: &Prepared) -> Result<(Ordinal, Option<String>)> {
        let (at, stamp) = (event.at, self.stamp(event.at));
        let existing = |edit: &Self| {
            edit.token_for(event.permission, event.token_id.as_deref().unwrap_or_default())
        };
        let stored = match event.command.as_ref().map_err(Error::clone)? {
            Command::Create(token) => self.create(Token::clone(token))?,
            Command::Update(patch) => {
                let old = existing(self)?;
                let new =
                    self.patched(&old.value, patch, at).map_err(|error| error.under("token"))?;
                self.store_update(old, new)?
            }
            Command::Archive => {
                let mut token = existing(self)?;
                token.value.archive(stamp);
                self.transaction.put(token, Change::Archived, at)?
            }
            Command::Restore => {
                let mut token = existing(self)?;
                token.value.restore(stamp);
                self.transaction.put(token, Change::Restored, at)?
            }
            Command::Delete => {
                let token = existing(self)?;
                let deleted = (token.ordinal, Some(token.value.id.clone()));
                return self.transaction.delete(token, at).map(|()| deleted);
            }
            Command::Object { collection, id, patch } => {
                return Ok((self.change_object(event, collection, id, patch.as_ref())?, None));
            }
        };
        Ok((stored.ordinal, Some(stored.value.id)))
    }

    fn create(&mut self, mut token: Token) -> Result<crate::index::Stored<Token>> {
        let is_named = !token.id.is_empty();
        let shared = match self.deterministic_id(&token).filter(|_| !is_named) {
            Some(id) => {
                token.id = id;
                self.deterministic_twin(&token, &token.id)?
            }
            None => self.sharer_for(&token, |_| true)?,
        };
        // Naming an id that already stands for this object is a repeat, which only an event id excuses.
        let is_repeat = |old: &Token| {
            is_named && old.records.iter().any(|record| record.is_beside(&token.records[0]))
        };
        if let Some(shared) = shared.filter(|shared| !is_repeat(&shared.value)) {
            let joined =
                self.join(shared, token, |record, added| record.expires_at = added.expires_at);
            return joined.map_err(|error| error.under("token"));
        }
        if token.id.is_empty() {
            token.id = random_id();
        }
        self.insert(token, "token_id")
    }

    fn change_object(
        &mut self,
        event: &Prepared,
        collection: &str,
        id: &str,
        patch: Option<&ObjectFields>,
    ) -> Result<Ordinal> {
        self.caller.require_everywhere(event.permission)?;
        let operation = if patch.is_some() { Operation::Write } else { Operation::Delete };
        self.caller.check_objects_not_denied(operation, collection)?;
        let old = self.object(collection, id)?;
        let ordinal = old.ordinal;
        match patch {
            Some(patch) => {
                let expires_at = patch.expires_at.unwrap_or(old.value.expires_at);
                let new = Object { expires_at, modified_at: event.at, ..old.value.clone() };
                self.replace_object(old, new, event.at)?;
            }
            None => self.delete_object(old, event.at)?,
        }
        Ok(ordinal)
    }
}
