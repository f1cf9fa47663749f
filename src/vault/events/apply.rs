//! Decides checked events against the state of the vault.

use super::check::{Batch, Checked, Command};
use crate::access::{Compared, Operation};
use crate::backend::background::Pacer;
use crate::domain::application::Permission;
use crate::domain::object::Object;
use crate::domain::{Change, Error, Ordinal, Result, Token};
use crate::index::Stored;
use crate::protocol::event::ObjectFields;
use crate::protocol::published::{EventResult, EventStatus};
use crate::vault::Edit;
use crate::vault::tokens::random_id;

/// So many events are fetched into the processor's cache side by side.
const TOUCHED_AT_ONCE: usize = 16;

impl Edit<'_, '_> {
    /// Goes on after a bad event, so that the producer hears of them all at once.
    pub(super) fn apply_all(&mut self, events: &Batch) -> Result<Vec<EventResult>> {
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
        let result = |token_id, status| Ok(EventResult { id: event.id.clone(), token_id, status });
        if let Some(receipt) = &event.receipt
            && let Some(ordinal) = self.transaction.look_up_again(receipt)?
        {
            let token_id = event.token_id.clone().or_else(|| self.id_made_for(event, ordinal));
            return result(token_id, EventStatus::Duplicate);
        }
        let (ordinal, token_id) = self.run(event)?;
        event.receipt.iter().for_each(|it| self.transaction.add_receipt(ordinal, it.term.digest));
        result(token_id, EventStatus::Applied)
    }

    /// A producer that lost the first reply still needs the id that we made.
    fn id_made_for(&self, event: &Checked, ordinal: Ordinal) -> Option<String> {
        let token = self.transaction.get::<Token>(ordinal).ok()??.value;
        (event.permission == Permission::TokenCreate && self.caller.check_creatable(&token).is_ok())
            .then_some(token.id)
    }

    fn run(&mut self, event: &Checked) -> Result<(Ordinal, Option<String>)> {
        let at = event.time(self.now());
        let stamp = self.stamp(at);
        let existing = |edit: &Self| {
            edit.token_for(event.permission, event.token_id.as_deref().unwrap_or_default())
        };
        let stored = match event.command.as_ref().map_err(Error::clone)? {
            Command::Create(token) => self.create(Token::clone(token))?,
            Command::CreateAhead(ahead) => match self.insert_ahead(ahead, at)? {
                Some((ordinal, id)) => return Ok((ordinal, Some(id))),
                None => self.create(ahead.token()?)?,
            },
            Command::Adopt(token) => {
                // Later creates of this value would meet it, so it is a guess like theirs.
                self.guess_value(Compared::Reachable, token)?;
                self.insert(Token::clone(token), "token_id")?
            }
            Command::EraseHistory => self.erase_history(&existing(self)?, at, |_| {})?,
            Command::Update(patch) => {
                let old = existing(self)?;
                let new =
                    self.patched(self.editor(at), &old.value, patch.unpack(), Compared::Shown);
                self.store_update(old, new.map_err(|error| error.under("token"))?)?
            }
            Command::Archive => {
                self.change_token(&existing(self)?, Change::Archived, at, |token| {
                    token.archive(stamp)
                })?
            }
            Command::Restore => {
                self.change_token(&existing(self)?, Change::Restored, at, |token| {
                    token.restore(stamp)
                })?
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

    fn create(&mut self, mut token: Token) -> Result<Stored<Token>> {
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
        event: &Checked,
        collection: &str,
        id: &str,
        patch: Option<&ObjectFields>,
    ) -> Result<Ordinal> {
        self.caller.require_everywhere(event.permission)?;
        let operation = if patch.is_some() { Operation::Write } else { Operation::Delete };
        self.caller.check_objects_not_denied(operation, collection)?;
        let old = self.object(collection, id)?;
        let (ordinal, at) = (old.ordinal, event.time(self.now()));
        match patch {
            Some(patch) => {
                let expires_at = patch.expires_at.unwrap_or(old.value.expires_at);
                let new = Object { expires_at, modified_at: at, ..old.value.clone() };
                self.replace_object(old, new, at)?;
            }
            None => self.delete_object(old, at)?,
        }
        Ok(ordinal)
    }
}
