//! An immutable slice of the index: terms, range columns and the sealed entities themselves.
//!
//! A commit becomes a small segment in memory, and a flush merges such segments
//! into sled. Both kinds have one layout, so one search and one merge serve both.

use std::borrow::Cow;

use bytes::Bytes;
use fastbloom::BloomFilter;
use foldhash::HashMap;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use super::column::Column;
use super::store::{Lease, Section};
use super::table::{Table, damaged};
use super::term::Term;
use crate::backend::codec;
use crate::domain::{Ordinal, Result};
use crate::query::Measure;

pub const MEASURES: [Measure; 5] = [
    Measure::CreatedAt,
    Measure::ModifiedAt,
    Measure::Expiry,
    Measure::FirstExpiry,
    Measure::CardExpiry,
];

#[derive(Serialize, Deserialize)]
pub struct Segment {
    pub(super) ordinals: RoaringBitmap,
    /// Term to ordinals, 4 bytes each. An empty row stands for a term in `common`.
    pub(super) terms: Table,
    /// Long posting lists stay in memory, ready to intersect.
    pub(super) common: HashMap<Term, RoaringBitmap>,
    /// Of the hashed terms. Most lookups miss most segments, and this spares them a read.
    pub(super) filter: BloomFilter,
    pub(super) term_count: usize,
    pub(super) receipt_count: u64,
    pub(super) columns: [Column; MEASURES.len()],
    pub(super) documents: Table,
    /// `None` for a segment in memory.
    #[serde(skip)]
    pub(super) lease: Option<Lease>,
}

/// An entity as the index holds it.
pub struct Document {
    pub tenant: Ordinal,
    /// That of its last event.
    pub position: u64,
    pub sealed: Bytes,
}

impl Segment {
    pub fn load(lease: Lease) -> Result<Self> {
        let mut segment: Self = codec::decode(&lease.shelf(Section::Summary).read_all()?)?;
        segment.terms.attach(lease.shelf(Section::Terms));
        segment.documents.attach(lease.shelf(Section::Documents));
        segment.lease = Some(lease);
        Ok(segment)
    }

    pub fn ordinals(&self) -> &RoaringBitmap {
        &self.ordinals
    }

    pub fn column(&self, measure: Measure) -> &Column {
        &self.columns[measure as usize]
    }

    pub fn may_hold(&self, term: &Term) -> bool {
        term.random_bits().is_none_or(|bits| self.filter.contains_hash(bits))
    }

    pub fn postings(&self, term: &Term) -> Result<Cow<'_, RoaringBitmap>> {
        if !self.may_hold(term) {
            return Ok(Cow::default());
        }
        if let Some(bitmap) = self.common.get(term) {
            return Ok(Cow::Borrowed(bitmap));
        }
        Ok(Cow::Owned(unpack(&self.terms.get(term.bytes())?.unwrap_or_default()).collect()))
    }

    pub fn postings_with_prefix(&self, prefix: &Term) -> Result<RoaringBitmap> {
        let (mut found, mut rare) = (RoaringBitmap::new(), Vec::new());
        for row in self.terms.rows_near(prefix.bytes()) {
            let (key, packed) = row?;
            if key.starts_with(prefix.bytes()) {
                match self.common.get(&Term::of(&[&key])) {
                    Some(bitmap) => found |= bitmap,
                    None => rare.extend(unpack(&packed)),
                }
            } else if *key > *prefix.bytes() {
                break;
            }
        }
        rare.sort_unstable();
        Ok(found | rare.into_iter().collect::<RoaringBitmap>())
    }

    pub fn document(&self, ordinal: Ordinal) -> Result<Document> {
        let row = self.documents.get(&ordinal.to_be_bytes())?.ok_or_else(damaged)?;
        let (tenant, rest) = row.split_first_chunk().ok_or_else(damaged)?;
        let (position, sealed) = rest.split_first_chunk().ok_or_else(damaged)?;
        Ok(Document {
            tenant: u32::from_be_bytes(*tenant),
            position: u64::from_be_bytes(*position),
            sealed: row.slice_ref(sealed),
        })
    }
}

impl Document {
    pub(super) fn row(&self) -> Vec<u8> {
        [&self.tenant.to_be_bytes()[..], &self.position.to_be_bytes(), &self.sealed].concat()
    }
}

pub fn unpack(packed: &[u8]) -> impl Iterator<Item = Ordinal> {
    packed.as_chunks().0.iter().copied().map(Ordinal::from_le_bytes)
}
