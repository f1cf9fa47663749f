//! The keys of the index. Only type, brand, container and collection are readable.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use strum::EnumCount;

use super::filter::{Probe, Region};
use super::hashed_term::{Class, HashedTerm, KEY_BYTES};
use crate::domain::blind::{Blinder, Digest, Subject};
use crate::domain::index_definition::Matching;
use crate::domain::{EntityKind, IndexOrdinal, TenantOrdinal};
use crate::query::DefinedTerm;

/// These keys follow those of every `HashedTerm`.
const CLEAR: u8 = Class::COUNT as u8;
/// Followed by the definition's ordinal, so that a merge can tell the terms of a dropped index.
const DEFINED: u8 = CLEAR + 1;
const INLINE_BYTES: usize = 24;
/// A path can have over a hundred levels. Those below these are found by a scan of the containers.
pub const SUBTREE_LEVELS_MAX: usize = 4;
/// Marks the tokens that a payment gateway can use.
pub const ACCOUNT_KIND: &str = "account";
pub const GUESS_KIND: &str = "guess";
pub const SHARED_KIND: &str = "shared";

#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Term(SmallVec<[u8; INLINE_BYTES]>);

/// A key's first 23 bytes and its length, as numbers. They order nearly all keys with no call to `memcmp`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct KeyStart([u64; 3]);

/// A field whose values are not secret.
#[derive(Clone, Copy)]
pub enum Clear {
    Kind,
    Type,
    Brand,
    Collection,
    Container,
    /// A container or one above it, so that a rule's subtree is one term.
    Subtree,
}

/// What has become of a token in a defined index.
#[derive(Clone, Copy)]
pub enum Marker {
    /// It has all of its terms there, which may be none.
    Projected,
    /// It has at least one.
    Indexed,
    Failed,
}

impl Term {
    pub fn blind(blinder: Blinder<'_>, subject: Subject, parts: &[&str]) -> Self {
        HashedTerm::blind(blinder, subject, parts).into()
    }

    pub fn digest(digest: Digest) -> Self {
        HashedTerm::value(digest).into()
    }

    pub fn clear(tenant: TenantOrdinal, field: Clear, text: &str) -> Self {
        let mut term = Self::starting(field.key_start(tenant), []);
        term.0.extend_from_slice(text.as_bytes());
        term
    }

    pub fn defined(blinder: Blinder<'_>, term: &DefinedTerm) -> Self {
        let subject = match term.matching {
            Matching::Exact => Subject::DefinedText,
            Matching::Words => Subject::DefinedWord,
            Matching::Prefix => Subject::DefinedPrefix,
            Matching::Fuzzy => Subject::DefinedNearWord,
            Matching::Range => Subject::DefinedRange,
        };
        let mut salt = uuid::Uuid::encode_buffer();
        let digest =
            blinder.digest(subject, &[term.salt.simple().encode_lower(&mut salt), &term.text]);
        let mut defined = Self::starting([DEFINED], term.index.0.to_be_bytes());
        defined.0.extend_from_slice(&digest);
        defined
    }

    pub fn marker(index: IndexOrdinal, marker: Marker) -> Self {
        let mut term = Self::starting([DEFINED], index.0.to_be_bytes());
        term.0.push(marker as u8);
        term
    }

    /// Expiring records and the catalog are listed for the whole vault, the rest for one tenant.
    pub fn kind(tenant: TenantOrdinal, kind: EntityKind) -> Self {
        match kind {
            EntityKind::Token => Self::clear(tenant, Clear::Kind, "token"),
            EntityKind::Object => Self::clear(tenant, Clear::Kind, "object"),
            EntityKind::ExpiringRecord => Self::clear(TenantOrdinal::NONE, Clear::Kind, "expiring"),
            EntityKind::Catalog => Self::clear(TenantOrdinal::NONE, Clear::Kind, "catalog"),
        }
    }

    /// `None` for a readable term, and for one of a defined index.
    pub fn hashed(&self) -> Option<HashedTerm> {
        HashedTerm::of(&self.0)
    }

    pub(super) fn of(key: &[u8]) -> Self {
        Self(SmallVec::from_slice(key))
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Whether it is a readable term that no other kind of entity has.
    pub(super) fn is_of_tokens(&self) -> bool {
        let fields = [Clear::Type, Clear::Brand, Clear::Container, Clear::Subtree];
        fields.into_iter().any(|field| self.0.starts_with(&[CLEAR, field as u8]))
    }

    #[inline]
    pub(super) fn is_hashed(&self) -> bool {
        probe(&self.0).is_some()
    }

    /// `None` for a readable term.
    pub(super) fn probe(&self) -> Option<Probe> {
        probe(&self.0)
    }

    fn starting<const A: usize, const B: usize>(first: [u8; A], second: [u8; B]) -> Self {
        let mut bytes = [0; INLINE_BYTES];
        bytes[..A].copy_from_slice(&first);
        bytes[A..A + B].copy_from_slice(&second);
        Self(SmallVec::from_buf_and_len(bytes, A + B))
    }
}

impl From<HashedTerm> for Term {
    fn from(term: HashedTerm) -> Self {
        Self::starting(term.key(), [])
    }
}

impl Clear {
    /// What a key of this field has before its text.
    pub(super) fn key_start(self, tenant: TenantOrdinal) -> [u8; 6] {
        let [a, b, c, d] = tenant.0.to_be_bytes();
        [CLEAR, self as u8, a, b, c, d]
    }
}

impl KeyStart {
    const BYTES: usize = 23;

    #[inline]
    pub fn of(key: &[u8]) -> Self {
        let word = |at: usize| lead(key.get(8 * at..).unwrap_or_default());
        Self([word(0), word(1), word(2) & !0xff | key.len().min(Self::BYTES + 1) as u64])
    }

    /// Whether keys with this start are equal.
    pub fn is_whole(self) -> bool {
        self.0[2] & 0xff <= Self::BYTES as u64
    }
}

pub fn is_receipt(key: &[u8]) -> bool {
    key.first() == Some(&(Class::Receipt as u8))
}

/// The defined index that a term belongs to.
pub fn definition(key: &[u8]) -> Option<IndexOrdinal> {
    key.strip_prefix(&[DEFINED])?.first_chunk().copied().map(u32::from_be_bytes).map(IndexOrdinal)
}

#[inline]
pub fn probe(key: &[u8]) -> Option<Probe> {
    match key.split_first()? {
        (&DEFINED, rest) => rest.last_chunk().map(|digest| Probe::new(Region::Values, *digest)),
        _ => HashedTerm::of(key.get(..KEY_BYTES)?).map(|term| term.probe()),
    }
}

/// The first eight bytes, which nearly always decide the order of hashed terms.
#[inline]
pub fn lead(key: &[u8]) -> u64 {
    let padded = || key.iter().rev().fold(0, |later, byte| later >> 8 | u64::from(*byte) << 56);
    key.first_chunk().copied().map_or_else(padded, u64::from_be_bytes)
}

/// The order of the bytes, mostly without a call to `memcmp`.
#[inline]
pub fn order(a: &[u8], b: &[u8]) -> Ordering {
    lead(a).cmp(&lead(b)).then_with(|| a.cmp(b))
}
