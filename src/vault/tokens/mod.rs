//! The steps of which every door's writes to a token are made.

mod detokenize;
mod history;
mod ids;
mod sharing;
mod ties;
mod writes;
mod written;

pub use ids::random_id;
pub use writes::NewToken;
pub use written::{Outcome, Written};

use super::{Edit, Shown};
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::Subject;
use crate::domain::event::TokenFields;
use crate::domain::token::{Record, id_taken};
use crate::domain::{Change, Denial, Missing, Result, Timestamp, Token};
use crate::index::Stored;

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
            .inspect_err(|_| self.caller.trail.token(id))?;
        Ok(stored)
    }

    pub fn check_creatable(&self, token: &Token) -> Result<()> {
        self.caller.check_placement(Permission::TokenCreate, token.containers.iter())?;
        self.caller.check_may_tokenize(token)
    }

    /// Stores a token under its id, which must be free.
    pub fn insert(&mut self, mut token: Token, id_field: &str) -> Result<Stored<Token>> {
        self.check_creatable(&token)?;
        if self.is_taken(&token.id)? {
            return Err(id_taken(id_field));
        }
        let at = token.created.at;
        self.bind(&mut token.records, at)?;
        self.transaction.create(self.caller.tenant, token, at)
    }

    /// Applies a merge patch, without storing the result.
    pub fn patched(&self, old: &Token, patch: &TokenFields, at: Timestamp) -> Result<Token> {
        if old.may_be_exposed_by(patch) && !self.caller.may_reveal(old, self.now()) {
            return Err(Denial::Mask.into());
        }
        let new = self.editor(at).update(old, patch)?;
        self.check_update(old, &new)?;
        Ok(new)
    }

    pub fn check_update(&self, old: &Token, new: &Token) -> Result<()> {
        let moved = old.containers.iter().chain(&new.containers);
        let moved =
            moved.filter(|path| old.containers.contains(path) != new.containers.contains(path));
        self.caller.check_placement(Permission::TokenUpdate, moved)?;
        self.caller.transform(Permission::TokenUpdate, new, self.now())?;
        // Else moving a token to another collection would lift a denial.
        if self.caller.is_denied_data(old, self.now())
            && !self.caller.is_denied_data(new, self.now())
        {
            return Err(Denial::Policy.into());
        }
        if new.data != old.data { self.caller.check_may_tokenize(new) } else { Ok(()) }
    }

    pub fn store_update(&mut self, old: Stored<Token>, mut new: Token) -> Result<Stored<Token>> {
        let at = new.last_change().at;
        let is_tied_alike = |(a, b): (&Record, &Record)| a.is_beside(b);
        if !old.value.records.iter().zip(&new.records).all(is_tied_alike) {
            self.bind(&mut new.records, at)?;
        }
        self.transaction.put(Stored { value: new, ..old }, Change::Updated, at)
    }

    /// A token that was just written, as the permission for that write shows it.
    pub fn show(&self, permission: Permission, stored: Stored<Token>) -> Shown {
        let transform = self.caller.transform(permission, &stored.value, self.now());
        Shown::new(self.caller, stored, transform.unwrap_or(Transform::Redact))
    }
}
