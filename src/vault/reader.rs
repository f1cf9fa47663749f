//! Reads: one caller, one snapshot and one instant.
//!
//! A search intersects bitmaps, the caller's rights among them, and opens only the tokens on the page.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Shown, Vault};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::{Permission, Transform};
use crate::domain::blind::{Blinder, Subject};
use crate::domain::limits::PAGE_BYTES;
use crate::domain::{
    Entity, EntityKind, Error, Missing, Ordinal, Ordinals, Result, Text, Timestamp, Token,
};
use crate::index::{Matches, Plan, Rank, Snapshot, Stored, Term};
use crate::keys::Plaintext;
use crate::query::{Query, Sort};
use crate::write::Follower;

pub struct Reader<'a> {
    pub now: Timestamp,
    pub vault: &'a Vault,
    pub caller: &'a Caller,
    pub snapshot: Arc<Snapshot>,
    /// The most that this call shows, whatever the caller's rights.
    pub transform_max: Transform,
}

/// Which of the matches to open.
#[derive(Clone, Copy, Default)]
pub struct Page {
    /// Without one, the newest come first.
    pub sort: Option<Sort>,
    /// Only tokens that follow this place, so that writes between two pages move nothing.
    pub after: Option<Rank>,
    /// Not for a sorted search.
    pub skip: u64,
    pub size: usize,
    /// Only a page with a cursor can be short without losing tokens.
    pub may_end_early: bool,
}

pub struct Found {
    pub total: u64,
    /// `after` for the next page, if there is one.
    pub next: Option<Rank>,
}

impl Vault {
    /// Whether there was a read since the last call.
    pub fn take_was_read(&self) -> bool {
        self.was_read.swap(false, Ordering::Relaxed)
    }

    pub fn reader<'a>(&'a self, caller: &'a Caller) -> Reader<'a> {
        // A store on every read would send its cache line from core to core.
        if !self.was_read.load(Ordering::Relaxed) {
            self.was_read.store(true, Ordering::Relaxed);
        }
        let snapshot = self.follower.index.snapshot();
        Reader { now: self.now(), vault: self, caller, snapshot, transform_max: Transform::Reveal }
    }
}

impl Reader<'_> {
    pub fn showing_at_most(self, transform_max: Transform) -> Self {
        Self { transform_max, ..self }
    }

    /// Gives each token of the page to `show`, which says how many bytes of the reply it made.
    pub fn search(
        &self,
        permission: Permission,
        query: Query,
        page: Page,
        mut show: impl FnMut(Shown<&str>) -> Result<usize>,
    ) -> Result<Found> {
        let query = self.resolve(permission, query)?;
        let guesses = self.guesses_in(&query)?;
        let mut matches =
            self.find(EntityKind::Token, &self.caller.restrict(permission, query.clone())?)?;
        let total = matches.count();
        let mut places = self.places(permission, &mut matches, page)?;
        let beyond = places.split_off(page.size.min(places.len()));
        let mut next = beyond.first().and(places.last().copied());
        // A long page goes to the background before any of it is made.
        budget::work(places.len() * 8)?;
        let ordinals = Vec::from_iter(places.iter().map(|place| place.ordinal));
        self.settle(permission, &query, guesses, ordinals.first().copied())?;
        let mut bytes = 0;
        for encoded in self.unseal_each(&ordinals) {
            let encoded = encoded?;
            bytes += show(self.show(permission, encoded.token()?)?)?;
            if page.may_end_early && is_page_full(bytes) {
                let shown =
                    places[..places.len() - 1].iter().find(|it| it.ordinal == encoded.ordinal);
                next = shown.copied().or(next);
                break;
            }
        }
        Ok(Found { total, next })
    }

    /// Active or not.
    pub fn token(&self, id: &str) -> Result<Shown> {
        self.show(Permission::TokenRead, self.stored_token(id)?)
    }

    pub fn active_token(&self, id: &str) -> Result<Shown> {
        Some(self.token(id)?)
            .filter(|shown| shown.token.is_active(self.now))
            .ok_or(Missing::Token.into())
    }

    pub fn visible(&self, permission: Permission, query: Query) -> Result<Matches<'_>> {
        let query = self.resolve(permission, query)?;
        self.settle(permission, &query, self.guesses_in(&query)?, None)?;
        self.find(EntityKind::Token, &self.caller.restrict(permission, query)?)
    }

    /// The tokens that must be sorted and counted as if they lacked what this term tests.
    pub fn blind_to(&self, permission: Permission, term: &Query) -> Result<Ordinals> {
        let Some(tokens) = self.caller.blind_to(permission, term) else {
            return Ok(Ordinals::default());
        };
        self.find(EntityKind::Token, &tokens).map(Matches::into_ordinals)
    }

    pub fn matching_objects(&self, query: &Query) -> Result<Ordinals> {
        self.charge(query)?;
        self.find(EntityKind::Object, query).map(Matches::into_ordinals)
    }

    pub fn exists(&self, kind: EntityKind, query: &Query) -> Result<bool> {
        Ok(self.find(kind, query)?.count() > 0)
    }

    pub fn stored_token(&self, id: &str) -> Result<Stored<Token>> {
        self.caller.require(Permission::TokenRead)?;
        self.token_named(id)?.ok_or(Missing::Token.into())
    }

    /// Whatever the caller's rights.
    pub fn token_named(&self, id: &str) -> Result<Option<Stored<Token>>> {
        let named =
            self.snapshot.with_term(&Term::blind(self.blinder(), Subject::TokenId, &[id]))?;
        named.max().map_or(Ok(None), |ordinal| self.open(ordinal))
    }

    pub fn open<T: TryFrom<Entity>>(&self, ordinal: Ordinal) -> Result<Option<Stored<T>>>
    where
        Error: From<T::Error>,
    {
        self.unseal(ordinal)?.map(|encoded| encoded.decode()).transpose()
    }

    pub fn unseal(&self, ordinal: Ordinal) -> Result<Option<Stored<Plaintext>>> {
        let Follower { keys, index, .. } = &*self.vault.follower;
        // Its key can be gone since the snapshot was taken, although it lives on under another.
        let found = self.snapshot.unseal(keys, ordinal).transpose();
        found.or_else(|| index.snapshot().unseal(keys, ordinal).transpose()).transpose()
    }

    /// As `open_all`, without decoding, and quicker for many.
    pub fn unseal_each<'s>(
        &'s self,
        ordinals: &'s [Ordinal],
    ) -> impl Iterator<Item = Result<Stored<Plaintext>>> {
        let unsealed = self.snapshot.unseal_each(&self.vault.follower.keys, ordinals);
        unsealed.zip(ordinals).filter_map(|(found, ordinal)| {
            found.transpose().or_else(|| self.unseal(*ordinal).transpose())
        })
    }

    /// Leaves out what has been deleted since the snapshot was taken.
    pub fn open_all<T: TryFrom<Entity, Error = Error>>(
        &self,
        ordinals: impl IntoIterator<Item = Ordinal>,
    ) -> impl Iterator<Item = Result<Stored<T>>> {
        ordinals.into_iter().filter_map(|ordinal| self.open(ordinal).transpose())
    }

    #[inline]
    pub fn show<S: Text>(
        &self,
        permission: Permission,
        stored: Stored<Token<S>>,
    ) -> Result<Shown<S>> {
        let showing = self
            .caller
            .showing(permission, &stored.value, self.now)
            .inspect_err(|_| self.caller.audit_scope.token_and_objects(&stored.value))?;
        Ok(Shown::new(self.caller, self.blinder(), stored, showing.at_most(self.transform_max)))
    }

    pub fn blinder(&self) -> Blinder<'_> {
        self.vault.follower.keys.root.blind.of(self.caller.tenant)
    }

    /// One more than the page, which tells whether another follows.
    fn places(
        &self,
        permission: Permission,
        matches: &mut Matches<'_>,
        page: Page,
    ) -> Result<Vec<Rank>> {
        let count = page.size.saturating_add(1);
        if let Some(sort) = page.sort {
            let hidden = self.blind_to(permission, &Query::Within(sort.measure, 0..=0))?;
            return matches.sorted(sort, &hidden, page.after, count);
        }
        let before = page.after.map_or(Ordinal::END, |place| place.ordinal);
        Ok(matches.newest(before, page.skip, count).into_iter().map(Rank::from).collect())
    }

    fn find(&self, kind: EntityKind, query: &Query) -> Result<Matches<'_>> {
        self.snapshot.matches(&Plan::new(kind, query, self.blinder(), self.now))
    }
}

/// A page of large tokens ends early even if it shows little of them.
pub fn is_page_full(bytes: usize) -> bool {
    bytes >= PAGE_BYTES || budget::is_page_spent()
}
