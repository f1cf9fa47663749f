//! The token operations that every door shares, each with its access check.

use itertools::Itertools;
use uuid::Uuid;

use super::{Edit, Shown};
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::Subject;
use crate::domain::event::{Strategy, TokenFields};
use crate::domain::limits::{CONTAINERS_MAX, METADATA_KEYS_MAX, RECORDS_MAX, TAGS_MAX};
use crate::domain::numbering::preserving_ends;
use crate::domain::text::check_count;
use crate::domain::token::{Record, id_taken};
use crate::domain::{Change, Denial, Error, Missing, Result, Timestamp, Token};
use crate::index::{Stored, Term, shared_value_term};

/// A scope that starts so shares ids between collections.
const GLOBAL_SCOPE: &str = "global:";
/// A draw that fails this often has nearly run out of ids.
const DRAWS_MAX: usize = 32;

impl Edit<'_, '_> {
    pub(super) fn find_token(&self, id: &str) -> Result<Option<Stored<Token>>> {
        self.transaction.find_one(&[self.term(Subject::TokenId, id)])
    }

    /// An existing token, on which the caller has the permission.
    pub(super) fn token_for(&self, permission: Permission, id: &str) -> Result<Stored<Token>> {
        self.caller.require(permission)?;
        let stored = self.find_token(id)?.ok_or(Missing::Token)?;
        self.caller
            .transform(permission, &stored.value, self.now())
            .inspect_err(|_| self.caller.trail.token(id))?;
        Ok(stored)
    }

    pub(super) fn check_creatable(&self, token: &Token) -> Result<()> {
        self.caller.check_placement(Permission::TokenCreate, token.containers.iter())?;
        self.caller.check_may_tokenize(token)
    }

    /// Stores a token under its id, which must be free.
    pub(super) fn insert(&mut self, mut token: Token, id_field: &str) -> Result<Stored<Token>> {
        self.check_creatable(&token)?;
        if self.is_taken(&token.id)? {
            return Err(id_taken(id_field));
        }
        let at = token.created.at;
        self.bind(&mut token.records, at)?;
        self.transaction.create(self.caller.tenant, token, at)
    }

    /// The token whose id a new one must share, by its strategy. An empty id stands for any.
    pub(super) fn sharer_for(
        &self,
        new: &Token,
        accepts_id: impl Fn(&str) -> bool,
    ) -> Result<Option<Stored<Token>>> {
        let Some(term) =
            shared_value_term(new, self.blinder()).filter(|_| new.strategy.shares_ids())
        else {
            return Ok(None);
        };
        let collection = &new.records[0].collection;
        let fits = |old: &Token| {
            let is_near = new.scope.starts_with(GLOBAL_SCOPE)
                || old.records.iter().any(|record| record.collection == *collection);
            old.strategy == new.strategy
                && (old.id == new.id || (new.id.is_empty() && is_near && accepts_id(&old.id)))
                && self.check_creatable(old).is_ok()
        };
        self.transaction
            .find::<Token>(&[term])?
            .filter_ok(|old| fits(&old.value))
            .next()
            .transpose()
    }

    /// The same for the same collection, object, value and scope.
    pub(super) fn deterministic_id(&self, token: &Token) -> Option<String> {
        let (value, record) = (hex::encode(token.derived.value?), token.records.first()?);
        let collection =
            if token.scope.starts_with(GLOBAL_SCOPE) { "" } else { &record.collection };
        let parts =
            [collection, record.object_id.as_deref().unwrap_or_default(), &value, &token.scope];
        let digest = self.blinder().digest(Subject::DeterministicId, &parts);
        (token.strategy == Strategy::Deterministic)
            .then(|| uuid::Builder::from_random_bytes(digest).into_uuid().to_string())
    }

    /// The token that already has this id, if an equal deterministic token put it there.
    pub(super) fn deterministic_twin(
        &self,
        new: &Token,
        id: &str,
    ) -> Result<Option<Stored<Token>>> {
        let seed = self.deterministic_id(new);
        Ok(self.find_token(id)?.filter(|old| self.deterministic_id(&old.value) == seed))
    }

    /// Adds a new token's record to the one whose id it shares. `renew` updates a record that is already there.
    pub(super) fn join(
        &mut self,
        mut shared: Stored<Token>,
        mut new: Token,
        renew: impl FnOnce(&mut Record, &Record),
    ) -> Result<Stored<Token>> {
        self.check_creatable(&new)?;
        self.check_creatable(&shared.value)?;
        self.bind(&mut new.records, new.created.at)?;
        let (token, added) = (&mut shared.value, new.records.remove(0));
        match token.records.iter_mut().find(|record| record.is_beside(&added)) {
            Some(record) => {
                record.tags = record.tags.iter().chain(&added.tags).unique().cloned().collect();
                record.archived_at = None;
                renew(record, &added);
            }
            None => token.records.push(added),
        }
        token.containers =
            token.containers.iter().chain(&new.containers).unique().cloned().collect();
        token.metadata.extend(new.metadata);
        token.modified = Some(new.created);
        check_count("object_id", token.records.len(), RECORDS_MAX)?;
        check_count("containers", token.containers.len(), CONTAINERS_MAX)?;
        check_count("metadata", token.metadata.len(), METADATA_KEYS_MAX)?;
        token
            .records
            .iter()
            .try_for_each(|record| check_count("tags", record.tags.len(), TAGS_MAX))?;
        self.transaction.put(shared, Change::Created, new.created.at)
    }

    /// Applies a merge patch, without storing the result.
    pub(super) fn patched(&self, old: &Token, patch: &TokenFields, at: Timestamp) -> Result<Token> {
        if old.may_be_exposed_by(patch) && !self.caller.may_reveal(old, self.now()) {
            return Err(Denial::Mask.into());
        }
        let new = self.editor(at).update(old, patch)?;
        self.check_update(old, &new)?;
        Ok(new)
    }

    pub(super) fn check_update(&self, old: &Token, new: &Token) -> Result<()> {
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

    pub(super) fn store_update(
        &mut self,
        old: Stored<Token>,
        mut new: Token,
    ) -> Result<Stored<Token>> {
        let at = new.last_change().at;
        let is_tied_alike = |(a, b): (&Record, &Record)| a.is_beside(b);
        if !old.value.records.iter().zip(&new.records).all(is_tied_alike) {
            self.bind(&mut new.records, at)?;
        }
        self.transaction.put(Stored { value: new, ..old }, Change::Updated, at)
    }

    pub(super) fn delete(&mut self, stored: &Stored<Token>, at: Timestamp) -> Result<()> {
        self.transaction.delete(stored.tenant, stored.ordinal, at)
    }

    /// Draws ids until one is free. `None` if they have run out.
    pub(super) fn free_id(
        &self,
        mut draw: impl FnMut() -> Result<String>,
    ) -> Result<Option<String>> {
        for _ in 0..DRAWS_MAX {
            let id = draw()?;
            if !self.is_taken(&id)? {
                return Ok(Some(id));
            }
        }
        Ok(None)
    }

    /// A free id with the first six and last four digits of `number`.
    pub(super) fn free_card_id(
        &self,
        number: &str,
        length: usize,
        is_luhn_valid: bool,
    ) -> Result<String> {
        let none_left =
            || Error::conflict("", "no free id is left that keeps the ends of this number");
        let draw = || {
            preserving_ends(number, length, is_luhn_valid, rand::random_iter())
                .ok_or_else(none_left)
        };
        self.free_id(draw)?.ok_or_else(none_left)
    }

    /// A token that was just written, as the permission for that write shows it.
    pub(super) fn show(&self, permission: Permission, stored: Stored<Token>) -> Shown {
        let transform = self.caller.transform(permission, &stored.value, self.now());
        Shown::new(self.caller, stored, transform.unwrap_or(Transform::Redact))
    }

    pub(super) fn term(&self, subject: Subject, value: &str) -> Term {
        Term::blind(self.blinder(), subject, &[value])
    }

    fn is_taken(&self, id: &str) -> Result<bool> {
        Ok(!self.transaction.with_terms(&[self.term(Subject::TokenId, id)])?.is_empty())
    }
}

pub fn random_id() -> String {
    Uuid::new_v4().to_string()
}
