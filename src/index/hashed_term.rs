//! A term that is only a keyed hash, as most are. It is small, and quick to sort and to compare.

use std::hash::{Hash, Hasher};

use strum::{EnumCount, EnumIter, FromRepr};

use super::filter::{Probe, Region};
use crate::domain::blind::{Blinder, Digest, Subject};

pub(super) const KEY_BYTES: usize = 1 + size_of::<Digest>();

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct HashedTerm {
    pub(super) class: Class,
    pub digest: Digest,
}

/// A key's first byte, so each class lies together in a table.
#[derive(Clone, Copy, PartialEq, Eq, EnumCount, EnumIter, FromRepr)]
#[repr(u8)]
pub(super) enum Class {
    Value,
    /// Of a token or an object.
    Id,
    /// A load finds one for most tokens, and so keeps their few blocks in memory.
    PlainObject,
    /// Its row's key goes on with the evidence, so it comes last and is merged as any long key is.
    Receipt,
}

impl HashedTerm {
    pub fn blind(blinder: Blinder<'_>, subject: Subject, parts: &[&str]) -> Self {
        let class = match subject {
            Subject::TokenId | Subject::Object => Class::Id,
            Subject::PlainObject => Class::PlainObject,
            _ => Class::Value,
        };
        Self { class, digest: blinder.digest(subject, parts) }
    }

    /// The mark of an event id. Unlike other terms, it stays when its entity goes.
    pub fn receipt(digest: Digest) -> Self {
        Self { class: Class::Receipt, digest }
    }

    pub fn is_receipt(&self) -> bool {
        self.class == Class::Receipt
    }

    pub(super) fn value(digest: Digest) -> Self {
        Self { class: Class::Value, digest }
    }

    /// `None` for the key of any other term, and of a receipt's row.
    #[inline]
    pub(super) fn of(key: &[u8]) -> Option<Self> {
        let (class, digest) = key.split_first()?;
        Some(Self { class: Class::from_repr(*class)?, digest: digest.try_into().ok()? })
    }

    #[inline]
    pub(super) fn key(&self) -> [u8; KEY_BYTES] {
        let mut key = [self.class as u8; _];
        key[1..].copy_from_slice(&self.digest);
        key
    }

    #[inline]
    pub(super) fn probe(&self) -> Probe {
        Probe::new(self.class.region(), self.digest)
    }
}

impl Hash for HashedTerm {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u128(u128::from_ne_bytes(self.digest));
    }
}

impl Class {
    pub fn region(self) -> Region {
        if self == Self::Value { Region::Values } else { Region::Ids }
    }
}
