//! Gives a defined index the terms of the tokens that were stored before it.
//!
//! Projecting a token for an index also marks it. So what is left to do is a difference of two
//! bitmaps, which is right after any flush, merge or crash, and needs no record of its own.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;
use roaring::RoaringBitmap;

use super::plan::Plan;
use super::projectors::defined_terms;
use super::snapshot::{Part, Snapshot};
use super::term::{Marker, Term};
use super::{Bit, build};
use crate::backend::background::Pacer;
use crate::budget;
use crate::domain::catalog::Listed;
use crate::domain::index_definition::IndexDefinition;
use crate::domain::{Entity, EntityKind, KeySlots, Ordinal, Result, Timestamp};
use crate::keys::KeyRing;
use crate::query::{Field, Query};

/// One core projects so many tokens at a time, or fewer if they have many terms.
const CHUNK_TOKENS: usize = if cfg!(test) { 3 } else { 4_096 };
const CHUNK_POSTINGS_MAX: usize = if cfg!(test) { 6 } else { 1 << 17 };
const CHUNKS_AT_ONCE: usize = 8;
/// New terms wait in memory, at 28 bytes each at most, until their segment is rewritten.
const ROUND_POSTINGS_MAX: usize = if cfg!(test) { 40 } else { 1 << 22 };

/// Counts of a tenant's tokens.
pub struct Coverage {
    pub tokens: u64,
    pub pending: u64,
    pub indexed: u64,
    pub failed: u64,
}

impl Coverage {
    /// 100 only when nothing is pending.
    pub fn percent(&self) -> u64 {
        ((self.tokens - self.pending) * 100).checked_div(self.tokens).unwrap_or(100)
    }
}

impl Snapshot {
    pub fn is_backfilled(&self, index: &Listed<IndexDefinition>) -> Result<bool> {
        self.parts.iter().try_fold(true, |all, part| Ok(all && part.pending(index)?.is_empty()))
    }

    pub fn coverage(&self, index: &Listed<IndexDefinition>) -> Result<Coverage> {
        let pending = self.parts.iter().map(|part| Ok(part.pending(index)?.len()));
        Ok(Coverage {
            tokens: self.with_term(&Term::kind(index.tenant, EntityKind::Token))?.len(),
            pending: pending.sum::<Result<_>>()?,
            indexed: self.with_term(&Term::marker(index.index(), Marker::Indexed))?.len(),
            failed: self.count_failed(index)?,
        })
    }

    pub fn count_failed(&self, index: &Listed<IndexDefinition>) -> Result<u64> {
        Ok(self.with_term(&Term::marker(index.index(), Marker::Failed))?.len())
    }

    /// The first of these that lacks terms of a defined index, or has those of a dropped one.
    pub(super) fn first_outdated<'a>(
        &self,
        parts: impl IntoIterator<Item = &'a Part>,
    ) -> Result<Option<&'a Part>> {
        for part in parts {
            if part.has_terms_of(&self.deleted) {
                return Ok(Some(part));
            }
            for index in self.catalog.all_indexes() {
                if !part.pending(index)?.is_empty() {
                    return Ok(Some(part));
                }
            }
        }
        Ok(None)
    }

    /// Some or all of the terms that a part lacks, as further sources for a merge of it.
    pub(super) fn missing_terms(
        &self,
        part: &Part,
        keys: &KeyRing,
        cancelled: &AtomicBool,
    ) -> Result<Vec<Part>> {
        let (mut sources, mut postings) = (Vec::new(), 0);
        for index in self.catalog.all_indexes() {
            let pending = part.pending(index)?;
            if pending.is_empty() {
                continue;
            }
            let covered = &pending & &*scope(index, keys).run(&part.segment)?.into_bitmap();
            // The others need only the mark, and are not opened.
            let marker = Term::marker(index.index(), Marker::Projected);
            sources.push(Part::new(build::from_bitmap(&marker, pending - &covered)?));
            for wave in Vec::from_iter(covered).chunks(CHUNK_TOKENS * CHUNKS_AT_ONCE) {
                if postings >= ROUND_POSTINGS_MAX || cancelled.load(Ordering::Relaxed) {
                    return Ok(sources);
                }
                let chunks = wave.par_chunks(CHUNK_TOKENS).map(|ordinals| {
                    let found = part.postings_in(index, ordinals, keys)?;
                    Ok((found.len(), Part::new(build::from_postings(found)?)))
                });
                for (count, source) in chunks.collect::<Result<Vec<_>>>()? {
                    postings += count;
                    sources.push(source);
                }
            }
        }
        Ok(sources)
    }
}

impl Part {
    pub(super) fn has_terms_of(&self, indexes: &KeySlots) -> bool {
        self.segment.summary.definitions.iter().any(|index| indexes.contains(index.slot()))
    }

    fn pending(&self, index: &Listed<IndexDefinition>) -> Result<RoaringBitmap> {
        budget::work(2)?;
        let tokens = self.segment.postings(&Term::kind(index.tenant, EntityKind::Token))?;
        let marked = self.segment.postings(&Term::marker(index.index(), Marker::Projected))?;
        // Every search of the index asks, and nearly always the counts are equal.
        Ok(match tokens.len() == marked.len() {
            true => RoaringBitmap::new(),
            false => (&*tokens - &*marked) & &*self.live,
        })
    }

    fn postings_in(
        &self,
        index: &Listed<IndexDefinition>,
        ordinals: &[Bit],
        keys: &KeyRing,
    ) -> Result<Vec<(Term, Bit)>> {
        let (blinder, mut pacer) = (keys.root.blind.of(index.tenant), Pacer::new());
        let mut postings = Vec::new();
        for &ordinal in ordinals {
            pacer.step();
            let sealed = self.segment.documents.get(ordinal)?.sealed;
            // Without a key, the token has been deleted since.
            if let Some(Entity::Token(token)) =
                keys.open(index.tenant, Ordinal(ordinal), &sealed)?
            {
                let terms = defined_terms(index, &token, &token.lossless_data(), blinder);
                postings.extend(terms.into_iter().map(|term| (term, ordinal)));
            }
            postings.push((Term::marker(index.index(), Marker::Projected), ordinal));
            if postings.len() >= CHUNK_POSTINGS_MAX {
                break;
            }
        }
        Ok(postings)
    }
}

/// Finds the tokens that the index covers.
fn scope(index: &Listed<IndexDefinition>, keys: &KeyRing) -> Plan {
    let kind = index.value.kind.map_or(Query::ALL, |kind| Query::is(Field::Type, kind.name()));
    let query = kind.and(Query::ContainerPrefix(index.value.root().to_owned()));
    Plan::new(EntityKind::Token, &query, keys.root.blind.of(index.tenant), Timestamp::now())
}
