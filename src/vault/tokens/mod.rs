//! The steps of which every API's writes to a token are made.

mod create;
mod detokenize;
mod duplicates;
mod guesses;
mod history;
mod ids;
mod object_links;
mod placeholders;
mod sharing;
mod uses;
mod writes;
mod written;

pub use create::{PreparedToken, Preparer};
pub use history::{Past, PastEvent};
pub use ids::random_id;
pub use object_links::ObjectLink;
pub use placeholders::{Placeholders, Subjects};
pub use sharing::{deterministic_id, deterministic_ids};
pub use uses::is_use_due;
pub use writes::{IfMatch, NewToken};
pub use written::{Layout, Outcome, Written};

use super::{Edit, Shown};
use crate::access::{Approved, Compared, Showing, sent_secret};
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::token::{Editor, Record};
use crate::domain::{Change, Missing, Result, Timestamp, Token, security_code};
use crate::index::Stored;
use crate::protocol::event::TokenFields;

impl Edit<'_, '_> {
    pub fn find_token(&self, id: &str) -> Result<Option<Stored<Token>>> {
        self.transaction.find_one(&[self.term(Subject::TokenId, id)])
    }

    /// An existing token, on which the caller has the permission.
    pub fn token_for(&self, permission: Permission, id: &str) -> Result<Stored<Token>> {
        self.caller.require(permission)?;
        let stored = self.find_token(id)?.ok_or(Missing::Token)?;
        self.caller
            .transform(permission, &stored.value, self.now())
            .inspect_err(|_| self.caller.audit_scope.token_and_objects(&stored.value))?;
        Ok(stored)
    }

    /// Applies a merge patch, without storing the result. `compared` is what its fingerprint will meet.
    /// It erases the card's kept security code if the patch removes that.
    pub fn patched(
        &mut self,
        editor: Editor<'_>,
        old: &Token,
        patch: TokenFields,
        compared: Compared,
    ) -> Result<Approved> {
        let sent = patch.data.as_ref().filter(|_| self.caller.is_guessing(compared));
        let sent = sent.and_then(|data| sent_secret(old.kind, data));
        let drops_code = patch.data.as_ref().is_some_and(security_code::is_removed_by);
        let new = self.caller.approve_patch(editor, old, patch, self.now())?;
        if drops_code {
            self.transaction.drop_security_code(self.caller.tenant, &old.id, old)?;
        }
        self.guess_update(compared, &new, sent.as_deref())
            .map(|()| self.caller.screen(self.misses, new))
    }

    pub fn store_update(&mut self, old: Stored<Token>, mut new: Approved) -> Result<Stored<Token>> {
        let (at, now) = (new.last_change().at, self.now());
        let is_tied_alike = |(a, b): (&Record, &Record)| a.is_beside(b);
        if !old.value.records.iter().zip(&new.records).all(is_tied_alike) {
            let caller = self.caller;
            new = caller.approve_change(&new, |token| self.bind(&mut token.records, at), now)?;
        }
        self.transaction.put(old.with(new), Change::Updated, at)
    }

    /// Stores a change that leaves the token's data and expressions alone.
    pub fn change_token(
        &mut self,
        old: &Stored<Token>,
        kind: Change,
        at: Timestamp,
        change: impl FnOnce(&mut Token),
    ) -> Result<Stored<Token>> {
        let new = self.changed(&old.value, change)?;
        self.transaction.put(old.with(new), kind, at)
    }

    /// As `change_token`, and no earlier state of the token can be read again.
    pub fn erase_history(
        &mut self,
        old: &Stored<Token>,
        at: Timestamp,
        change: impl FnOnce(&mut Token),
    ) -> Result<Stored<Token>> {
        let new = self.changed(&old.value, change)?;
        self.transaction.put_anew(old.with(new), at)
    }

    fn changed(&self, old: &Token, change: impl FnOnce(&mut Token)) -> Result<Approved> {
        let change = |token: &mut Token| {
            change(token);
            Ok(())
        };
        self.caller.approve_change(old, change, self.now())
    }

    /// A token that was just written, as the permission for that write shows it.
    pub fn show(&self, permission: Permission, stored: Stored<Token>) -> Shown {
        let showing = self.caller.showing(permission, &stored.value, self.now());
        Shown::new(self.caller, self.blinder(), stored, showing.unwrap_or(Showing::REDACTED))
    }
}

/// A token's id can change, so its ordinal names it.
pub fn code_source(token: &Stored<Token>) -> String {
    token.value.added.code_source.clone().unwrap_or_else(|| token.ordinal.to_string())
}
