//! What one entity is found by. It passes from core to core with each write, so it is packed tight.

use std::iter::from_fn;

use smallvec::SmallVec;

use super::hashed_term::HashedTerm;
use super::term::{Clear, Term};
use crate::domain::TenantOrdinal;
use crate::domain::limits::LABEL_CHARS_MAX;
use crate::query::Measure;

/// Room for the terms of an ordinary token.
const USUAL_HASHED_TERMS: usize = 12;
const USUAL_OTHER_BYTES: usize = 176;

#[derive(Clone, Default)]
pub struct Projection {
    /// So many of the first hashed terms are keys, by which a decision may look the entity up.
    keys: usize,
    other_count: usize,
    pub(super) hashed: SmallVec<[HashedTerm; USUAL_HASHED_TERMS]>,
    /// The readable terms and those of defined indexes, each after its length.
    others: SmallVec<[u8; USUAL_OTHER_BYTES]>,
    pub(super) measures: SmallVec<[(Measure, i64); 3]>,
}

impl Projection {
    /// Of a token.
    pub fn id_term(&self) -> HashedTerm {
        self.hashed[0]
    }

    pub fn keys(&self) -> &[HashedTerm] {
        &self.hashed[..self.keys]
    }

    pub fn term_count(&self) -> usize {
        self.hashed.len() + self.other_count
    }

    pub fn contains(&self, term: &Term) -> bool {
        match term.hashed() {
            Some(hashed) => self.hashed.contains(&hashed),
            None => self.others().any(|key| key == term.bytes()),
        }
    }

    /// The memory that it takes.
    pub fn bytes(&self) -> usize {
        let hashed = self.hashed.capacity() * size_of::<HashedTerm>();
        let spilled =
            [(self.hashed.spilled(), hashed), (self.others.spilled(), self.others.capacity())];
        size_of::<Self>() + spilled.iter().filter(|it| it.0).map(|it| it.1).sum::<usize>()
    }

    /// Starts to bring it into the processor's cache.
    pub fn touch(&self) {
        let hashed = self.hashed.iter().step_by(3).take(4).map(|term| term.digest[0]);
        let others = self.others.iter().step_by(64).take(3).copied();
        std::hint::black_box(hashed.chain(others).fold(self.keys as u8, |all, byte| all | byte));
    }

    pub(super) fn others(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = &self.others[..];
        from_fn(move || {
            let length = u16::from_le_bytes(*rest.split_off(..size_of::<u16>())?.first_chunk()?);
            rest.split_off(..length.into())
        })
    }

    /// The hashed terms so far are the keys.
    pub(super) fn end_keys(&mut self) {
        self.keys = self.hashed.len();
    }

    /// For a term that is not only a hash.
    pub(super) fn push_other(&mut self, term: &Term) {
        self.push_key([], term.bytes());
    }

    pub(super) fn push_clear(&mut self, tenant: TenantOrdinal, field: Clear, text: &str) {
        self.push_key(field.key_start(tenant), text.as_bytes());
    }

    #[inline]
    fn push_key<const N: usize>(&mut self, start: [u8; N], rest: &[u8]) {
        // The longest key holds a label.
        const { assert!(N + LABEL_CHARS_MAX * char::MAX_LEN_UTF8 <= u16::MAX as usize) };
        let mut head = [0; 8];
        head[..2].copy_from_slice(&((N + rest.len()) as u16).to_le_bytes());
        head[2..2 + N].copy_from_slice(&start);
        self.others.extend_from_slice(&head[..2 + N]);
        self.others.extend_from_slice(rest);
        self.other_count += 1;
    }
}
