//! The keys of the index. Only type, brand, container and collection are readable.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::domain::blind::{Blinder, Digest, Subject};
use crate::domain::{EntityKind, Ordinal};

const BLIND: u8 = 0;
const RECEIPT: u8 = 1;
const CLEAR: u8 = 2;
/// Marks the tokens that a payment gateway can use.
pub const ACCOUNT_KIND: &str = "account";

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Term(SmallVec<[u8; 24]>);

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

impl Term {
    pub fn blind(blinder: Blinder<'_>, subject: Subject, parts: &[&str]) -> Self {
        Self::digest(blinder.digest(subject, parts))
    }

    pub fn digest(digest: Digest) -> Self {
        Self::of(&[&[BLIND], &digest])
    }

    /// The mark of an event id. Unlike other terms, it stays when its entity goes.
    pub fn receipt(digest: Digest) -> Self {
        Self::of(&[&[RECEIPT], &digest])
    }

    pub fn clear(tenant: Ordinal, field: Clear, text: &str) -> Self {
        Self::of(&[&[CLEAR, field as u8], &tenant.to_be_bytes(), text.as_bytes()])
    }

    /// Memos and the catalog are listed for the whole vault, the rest for one tenant.
    pub fn kind(tenant: Ordinal, kind: EntityKind) -> Self {
        match kind {
            EntityKind::Token => Self::clear(tenant, Clear::Kind, "token"),
            EntityKind::Object => Self::clear(tenant, Clear::Kind, "object"),
            EntityKind::Memo => Self::clear(0, Clear::Kind, "memo"),
            EntityKind::Catalog => Self::clear(0, Clear::Kind, "catalog"),
        }
    }

    pub(super) fn of(parts: &[&[u8]]) -> Self {
        let mut bytes = SmallVec::new();
        parts.iter().for_each(|part| bytes.extend_from_slice(part));
        Self(bytes)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub(super) fn is_receipt(&self) -> bool {
        self.0.first() == Some(&RECEIPT)
    }

    /// For a term that is already a hash, 64 bits of it.
    pub(super) fn random_bits(&self) -> Option<u64> {
        let (_, digest) = self.0.split_first().filter(|(class, _)| **class != CLEAR)?;
        digest.first_chunk().copied().map(u64::from_le_bytes)
    }
}
