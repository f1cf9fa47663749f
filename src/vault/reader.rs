//! Reads: one caller, one snapshot and one instant.
//!
//! A search intersects bitmaps, the caller's rights among them, and opens only the tokens on the page.

use std::collections::BTreeMap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{Shown, Vault};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::blind::{Blinder, Subject};
use crate::domain::limits::PAGE_BYTES;
use crate::domain::{Entity, EntityKind, Error, Missing, Month, Ordinal, Result, Timestamp, Token};
use crate::index::{Matches, Plan, Snapshot, Stored, Term};
use crate::query::{Measure, Query};

pub struct Reader<'a> {
    pub now: Timestamp,
    pub(super) vault: &'a Vault,
    pub(super) caller: &'a Caller,
    pub(super) snapshot: Arc<Snapshot>,
}

/// Which of the matches to open, counting from the newest.
#[derive(Clone, Copy, Default)]
pub struct Page {
    /// Only tokens older than this one, so that writes between two pages move nothing.
    pub before: Option<Ordinal>,
    pub skip: u64,
    pub size: usize,
    /// Only a page with a cursor can be short without losing tokens.
    pub may_end_early: bool,
}

pub struct Found {
    pub total: u64,
    /// `before` for the next page, if there is one.
    pub next: Option<Ordinal>,
}

pub struct MonthCounts {
    pub months: BTreeMap<Month, u64>,
    /// Those without a value.
    pub never: u64,
    /// Those whose value the caller may not see.
    pub redacted: u64,
}

impl Vault {
    pub fn reader<'a>(&'a self, caller: &'a Caller) -> Reader<'a> {
        Reader { now: self.now(), vault: self, caller, snapshot: self.follower.index.snapshot() }
    }
}

impl Reader<'_> {
    /// Gives each token of the page to `show`, which says how many bytes of the reply it made.
    pub fn search(
        &self,
        permission: Permission,
        query: Query,
        page: Page,
        mut show: impl FnMut(Shown) -> Result<usize>,
    ) -> Result<Found> {
        let guesses = self.guesses_in(&query)?;
        let mut matches =
            self.find(EntityKind::Token, &self.caller.restrict(permission, query.clone())?)?;
        let total = matches.count();
        // One more than the page tells whether another follows.
        let before = page.before.unwrap_or(Ordinal::MAX);
        let mut ordinals = matches.newest(before, page.skip, page.size.saturating_add(1));
        let beyond = ordinals.split_off(page.size.min(ordinals.len()));
        let mut next = beyond.first().and(ordinals.last().copied());
        // A long page goes to the background before any of it is made.
        budget::work(ordinals.len() * 8)?;
        let mut opened = self.open_all::<Token>(ordinals.iter().copied());
        let first = opened.next().transpose()?;
        self.settle(permission, &query, guesses, first.as_ref())?;
        let mut bytes = 0;
        for stored in first.map(Ok).into_iter().chain(opened) {
            let stored = stored?;
            let ordinal = stored.ordinal;
            bytes += show(self.show(permission, stored)?)?;
            if page.may_end_early && is_page_full(bytes) && Some(&ordinal) != ordinals.last() {
                next = Some(ordinal);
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

    /// Counts what `query` finds by the month of a measure.
    pub fn expiry_months(&self, measure: Measure, query: Query) -> Result<MonthCounts> {
        let mut matches = self.visible(Permission::TokenSearch, query)?.into_bitmap();
        let total = matches.len();
        if measure == Measure::CardExpiry
            && let Some(redacted) = self.caller.redacted(Permission::TokenSearch)
        {
            matches -= self.find(EntityKind::Token, &redacted)?.into_bitmap();
        }
        let months = self.snapshot.histogram(measure, &matches, |value| match measure {
            Measure::CardExpiry => Month(value as i32),
            _ => Timestamp::from_micros(value).month(),
        })?;
        let never = matches.len() - months.values().sum::<u64>();
        Ok(MonthCounts { months, never, redacted: total - matches.len() })
    }

    pub(super) fn visible(&self, permission: Permission, query: Query) -> Result<Matches<'_>> {
        self.settle(permission, &query, self.guesses_in(&query)?, None)?;
        self.find(EntityKind::Token, &self.caller.restrict(permission, query)?)
    }

    pub(super) fn matching_objects(&self, query: &Query) -> Result<RoaringBitmap> {
        self.charge(query)?;
        self.find(EntityKind::Object, query).map(Matches::into_bitmap)
    }

    pub(super) fn exists(&self, kind: EntityKind, query: &Query) -> Result<bool> {
        Ok(self.find(kind, query)?.count() > 0)
    }

    pub(super) fn stored_token(&self, id: &str) -> Result<Stored<Token>> {
        self.caller.require(Permission::TokenRead)?;
        let ordinal =
            self.snapshot.with_term(&Term::blind(self.blinder(), Subject::TokenId, &[id]))?.max();
        self.open(ordinal.ok_or(Missing::Token)?)?.ok_or(Missing::Token.into())
    }

    pub(super) fn open<T: TryFrom<Entity, Error = Error>>(
        &self,
        ordinal: Ordinal,
    ) -> Result<Option<Stored<T>>> {
        self.snapshot.open(&self.vault.follower.keys, ordinal)
    }

    /// Leaves out what has been erased since the snapshot was taken.
    pub(super) fn open_all<T: TryFrom<Entity, Error = Error>>(
        &self,
        ordinals: impl IntoIterator<Item = Ordinal>,
    ) -> impl Iterator<Item = Result<Stored<T>>> {
        ordinals.into_iter().filter_map(|ordinal| self.open(ordinal).transpose())
    }

    pub(super) fn show(&self, permission: Permission, stored: Stored<Token>) -> Result<Shown> {
        let transform = self
            .caller
            .transform(permission, &stored.value, self.now)
            .inspect_err(|_| self.caller.trail.token(&stored.value.id))?;
        Ok(Shown::new(self.caller, stored, transform))
    }

    pub(super) fn blinder(&self) -> Blinder<'_> {
        self.vault.follower.keys.root.blind.of(self.caller.tenant)
    }

    fn find(&self, kind: EntityKind, query: &Query) -> Result<Matches<'_>> {
        self.snapshot.matches(&Plan::new(kind, query, self.blinder(), self.now))
    }
}

/// A page of large tokens ends early even if it shows little of them.
pub(super) fn is_page_full(bytes: usize) -> bool {
    bytes >= PAGE_BYTES || budget::is_page_spent()
}
