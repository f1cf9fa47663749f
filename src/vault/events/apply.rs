//! Decides checked events against the state of the vault.

use super::check::{Batch, Checked, Command};
use super::repeats::{Applied, AppliedTo, Repeat};
use crate::access::Compared;
use crate::backend::background::Pacer;
use crate::domain::token::{Editor, Strategy, Version, stays_archived};
use crate::domain::{Change, Error, Result, Token};
use crate::index::Stored;
use crate::protocol::published::{EventResult, EventStatus};
use crate::vault::{Edit, PreparedToken, deterministic_ids};

/// So many events are fetched into the processor's cache side by side.
const TOUCHED_AT_ONCE: usize = 16;

impl Edit<'_, '_> {
    /// Goes on after a bad event, so that the producer hears of them all at once.
    pub fn apply_all(&mut self, events: &Batch) -> Result<Vec<EventResult>> {
        self.transaction.reserve(events.len());
        let (mut results, mut errors) = (Vec::with_capacity(events.len()), Vec::new());
        let mut pacer = Pacer::new();
        for (index, event) in events.iter().enumerate() {
            pacer.step();
            if index % TOUCHED_AT_ONCE == 0 {
                events[index..].iter().take(TOUCHED_AT_ONCE).flatten().for_each(Checked::touch);
            }
            let event = event.as_ref().map_err(Error::clone);
            match event.and_then(|event| self.attempt(|edit| edit.apply(event))) {
                Ok(result) => results.push(result),
                Err(error) if error.ends_request() => return Err(error),
                Err(error) => errors.push((index, error)),
            }
        }
        if errors.is_empty() { Ok(results) } else { Err(Error::Batch(errors)) }
    }

    fn apply(&mut self, event: &Checked) -> Result<EventResult> {
        self.caller.require(event.permission)?;
        let result = |token_id, revision, status| {
            Ok(EventResult { id: event.id.clone(), token_id, revision, status })
        };
        if let Some(Repeat { token_id, revision }) = self.repeat_of(event)? {
            return result(token_id, revision, EventStatus::Duplicate);
        }
        if let Ok(Command::CreateCollection(collection)) = &event.command {
            let is_new = self.provide_collection(collection)?;
            return result(
                None,
                None,
                if is_new { EventStatus::Applied } else { EventStatus::Duplicate },
            );
        }
        let applied = self.run(event)?;
        self.keep_receipts(event, &applied)?;
        let (token_id, revision) = applied.token.map(|it| (it.id, it.version.revision)).unzip();
        result(token_id, revision, EventStatus::Applied)
    }

    fn run(&mut self, event: &Checked) -> Result<Applied> {
        let at = event.time(self.now());
        let stamp = self.stamp(at);
        let existing = |edit: &Self| {
            let id = event.token_id.as_deref().unwrap_or_default();
            let stored = edit.token_for(event.permission, id)?;
            if event.if_revision.is_some_and(|expected| expected != stored.revision()) {
                let cause = "is not the token's present revision, so it has changed since it was read; read the token again";
                return Err(Error::conflict("if_revision", cause));
            }
            Ok(stored)
        };
        let stored = match event.command.as_ref().map_err(Error::clone)? {
            Command::Create { token, is_adopted } => {
                let is_named = event.token_id.as_ref().is_some_and(|id| !id.is_empty());
                return self.create(token, is_named, *is_adopted);
            }
            Command::EraseHistory => self.erase_history(&existing(self)?, at, |_| {})?,
            Command::Update(patch, owners) => {
                let old = existing(self)?;
                let editor = Editor { owners: *owners, ..self.editor(at) };
                let new = self.patched(editor, &old.value, patch.unpack(), Compared::Shown);
                self.store_update(old, new.map_err(|error| error.under("token"))?)?
            }
            Command::Archive => {
                self.change_token(&existing(self)?, Change::Archived, at, |token| {
                    token.archive(stamp)
                })?
            }
            Command::Restore => {
                let restore = |token: &mut Token| token.restore(stamp);
                let restored =
                    self.change_token(&existing(self)?, Change::Restored, at, restore)?;
                if !restored.value.is_active(self.now()) {
                    return Err(stays_archived("token_id"));
                }
                restored
            }
            Command::Delete => {
                let stored = existing(self)?;
                let Token { id, kind, version, .. } = &stored.value;
                let token =
                    AppliedTo { id: id.clone(), kind: *kind, version: Version::after(*version) };
                let deleted = Applied { ordinal: stored.ordinal, token: Some(token) };
                return self.transaction.delete(stored, at).map(|()| deleted);
            }
            Command::CreateObject(object) => {
                return Ok(Applied { ordinal: self.create_object(object)?, token: None });
            }
            Command::CreateCollection(_) => {
                return Err(Error::internal("a collection has no receipt"));
            }
            Command::Object { collection, id, patch } => {
                let ordinal = self.change_object(event, collection, id, patch.as_ref())?;
                return Ok(Applied { ordinal, token: None });
            }
        };
        Ok(stored.into())
    }

    fn create(&mut self, new: &PreparedToken, is_named: bool, is_adopted: bool) -> Result<Applied> {
        if new.strategy != Strategy::Randomized {
            let token = new.token()?;
            if is_adopted {
                // Later creates of this value would meet it, so it is a guess like theirs.
                self.guess_value(Compared::Reachable, &token)?;
            } else if let Some(joined) = self.join_equal(token, is_named)? {
                return Ok(joined.into());
            }
        }
        let (ordinal, version) = self.insert(new, "token_id")?;
        Ok(Applied {
            ordinal,
            token: Some(AppliedTo { id: new.encoded.id().to_owned(), kind: new.kind, version }),
        })
    }

    /// Adds its record to the token whose id it must share, if there is one.
    fn join_equal(&mut self, mut token: Token, is_named: bool) -> Result<Option<Stored<Token>>> {
        let shared = if token.strategy == Strategy::Deterministic && !is_named {
            let ids = deterministic_ids(&token, self.blinder());
            ids.iter().find_map(|id| self.deterministic_twin(&token, id).transpose()).transpose()?
        } else {
            if !is_named {
                token.id.clear();
            }
            self.sharer_for(&token, |_| true)?
        };
        // Naming an id that already stands for this object is a repeat, which only an event id excuses.
        let is_repeat = |old: &Token| {
            is_named && old.records.iter().any(|record| record.is_beside(&token.records[0]))
        };
        let Some(shared) = shared.filter(|shared| !is_repeat(&shared.value)) else {
            return Ok(None);
        };
        let joined = self.join(shared, token, |record, added| record.expires_at = added.expires_at);
        joined.map(Some).map_err(|error| error.under("token"))
    }
}
