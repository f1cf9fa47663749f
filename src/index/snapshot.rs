//! The index at one position. It never changes, so a search never waits for a write.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::sync::Arc;

use foldhash::HashMap;
use roaring::{MultiOps, RoaringBitmap};
use smallvec::SmallVec;

use super::Bit;
use super::documents::Document;
use super::hits::Hits;
use super::matches::Matches;
use super::plan::Plan;
use super::segment::Segment;
use super::term::Term;
use crate::backend::touch;
use crate::budget;
use crate::domain::catalog::Catalog;
use crate::domain::token::revision_of;
use crate::domain::{
    Entity, EntityKind, Error, KeySlot, KeySlots, Ordinal, Ordinals, Position, Result,
    TenantOrdinal, Text, Token,
};
use crate::format::{Entry, decode_entity, key_slot};
use crate::keys::{KeyRing, Plaintext};
use crate::log::Head;

/// More would push the first out of the processor's cache, and large ones would take much memory.
const FETCHED_AT_ONCE: usize = 20;

#[derive(Clone, Default)]
pub struct Snapshot {
    pub head: Head,
    pub catalog: Arc<Catalog>,
    /// Every ordinal whose key is given up. A token whose history was erased lives on under another.
    pub deleted: Arc<KeySlots>,
    /// For each tenant that was written to since the index was opened, the head's position then.
    pub(super) last_writes: Arc<HashMap<TenantOrdinal, Position>>,
    pub(super) parts: Vec<Part>,
}

/// A segment, and those of its entities that are current. An entity is live in one part at most.
#[derive(Clone)]
pub struct Part {
    pub segment: Arc<Segment>,
    pub live: Arc<RoaringBitmap>,
    /// The rest of its entities.
    pub dead: Arc<RoaringBitmap>,
    /// No live ordinal lies outside it, but for recycled ones. Most parts are passed over by this alone.
    span: RangeInclusive<Bit>,
}

/// An opened entity, with its place.
#[derive(Clone)]
pub struct Stored<T> {
    pub tenant: TenantOrdinal,
    pub ordinal: Ordinal,
    /// That of its last event.
    pub position: Position,
    pub value: T,
}

impl<T> Stored<T> {
    /// Another value in the same place.
    pub fn with<U>(&self, value: U) -> Stored<U> {
        Stored { tenant: self.tenant, ordinal: self.ordinal, position: self.position, value }
    }
}

impl<S: Text> Stored<Token<S>> {
    pub fn revision(&self) -> u64 {
        revision_of(self.value.version, self.position)
    }
}

impl Stored<Plaintext> {
    pub fn decode<T: TryFrom<Entity>>(&self) -> Result<Stored<T>>
    where
        Error: From<T::Error>,
    {
        budget::work(3 + self.value.len() / 80)?;
        Ok(self.with(decode_entity::<String>(&self.value)?.try_into()?))
    }

    #[inline]
    pub fn token(&self) -> Result<Stored<Token<&str>>> {
        budget::work(1 + self.value.len() / 160)?;
        Ok(self.with(decode_entity::<&str>(&self.value)?.try_into()?))
    }
}

impl Snapshot {
    pub fn has_changed_since(&self, tenant: TenantOrdinal, position: Position) -> bool {
        self.last_writes.get(&tenant).is_some_and(|last| *last > position)
    }

    pub fn matches(&self, plan: &Plan) -> Result<Matches<'_>> {
        let mut matches = Matches::default();
        for part in &self.parts {
            let hits = part.only_live(plan.run(&part.segment)?);
            let count = hits.count(|a, b| part.overlap(a, b));
            matches.add(&part.segment, hits, count);
        }
        Ok(matches)
    }

    pub fn with_term(&self, term: &Term) -> Result<Ordinals> {
        budget::work(1)?;
        let found: Result<_> =
            self.parts_for(term).try_fold(RoaringBitmap::new(), |found, part| {
                Ok(found
                    | part
                        .only_live(part.segment.postings(term)?.into())
                        .into_bitmap()
                        .into_owned())
            });
        found.map(Ordinals::from)
    }

    /// For a kind that is listed apart from any tenant.
    pub fn all_of(&self, kind: EntityKind) -> Result<Ordinals> {
        self.with_term(&Term::kind(TenantOrdinal::NONE, kind))
    }

    /// `None` if the entity is gone, or was erased since this snapshot was taken.
    pub fn open<T: TryFrom<Entity>>(
        &self,
        keys: &KeyRing,
        ordinal: Ordinal,
    ) -> Result<Option<Stored<T>>>
    where
        Error: From<T::Error>,
    {
        self.unseal(keys, ordinal)?.map(|encoded| encoded.decode()).transpose()
    }

    /// As `open`, without decoding.
    pub fn unseal(&self, keys: &KeyRing, ordinal: Ordinal) -> Result<Option<Stored<Plaintext>>> {
        self.unseal_each(keys, &[ordinal]).next().unwrap_or(Ok(None))
    }

    /// It has the processor fetch the entities and their keys side by side, and not each in its turn.
    pub fn unseal_each<'a>(
        &'a self,
        keys: &'a KeyRing,
        ordinals: &'a [Ordinal],
    ) -> impl Iterator<Item = Result<Option<Stored<Plaintext>>>> {
        let fetch = |ordinal: &Ordinal| {
            let documents = &self.part_of(*ordinal)?.segment.documents;
            Some((documents, documents.rows.read(documents.places.span_of(ordinal.0)?)))
        };
        let rows = ordinals.chunks(FETCHED_AT_ONCE).flat_map(move |ordinals| {
            let rows: SmallVec<[_; 1]> = ordinals.iter().map(fetch).collect();
            keys.touch(ordinals.iter().copied());
            rows.iter().flatten().flat_map(|(_, row)| row).for_each(|row| touch(row));
            rows
        });
        rows.zip(ordinals).map(|(row, &ordinal)| {
            let Some((documents, row)) = row else { return Ok(None) };
            let Document { tenant, position, sealed, .. } = documents.parse(row?)?;
            budget::work(1 + sealed.len() / 256)?;
            Ok(keys.unseal(tenant, ordinal, &sealed)?.map(|value| Stored {
                tenant,
                ordinal,
                position,
                value,
            }))
        })
    }

    /// Whether these sealed bytes are the entity's present state.
    pub fn is_current(&self, ordinal: Ordinal, sealed: &[u8]) -> Result<bool> {
        Ok(self.document(ordinal)?.is_some_and(|document| *document.sealed == *sealed))
    }

    /// The entity's last event, if that is its only one in the commit at `position`.
    pub fn only_event_at(&self, ordinal: Ordinal, position: Position) -> Result<Option<Entry>> {
        let is_alone = |it: &Document| it.position == position && it.previous != Some(position);
        Ok(self.document(ordinal)?.filter(is_alone).map(|it| Entry {
            previous: it.previous,
            sealed: Some(it.sealed),
            ..Entry::bare(it.tenant, ordinal, it.change, it.occurred_at)
        }))
    }

    /// Whether this state of an entity must not be shown, even if its key has yet to be destroyed.
    pub fn is_erased(&self, ordinal: Ordinal, sealed: &[u8]) -> bool {
        self.deleted.contains(key_slot(ordinal, sealed))
    }

    /// The slot of the key under which the entity's next state goes.
    pub fn key_slot(&self, ordinal: Ordinal) -> Result<KeySlot> {
        let moved =
            self.deleted.contains(ordinal.slot()).then(|| self.document(ordinal)).transpose()?;
        Ok(moved.flatten().map_or(ordinal.slot(), |document| key_slot(ordinal, &document.sealed)))
    }

    fn document(&self, ordinal: Ordinal) -> Result<Option<Document>> {
        self.part_of(ordinal).map(|part| part.segment.documents.get(ordinal.0)).transpose()
    }

    pub(super) fn part_of(&self, ordinal: Ordinal) -> Option<&Part> {
        let may_hold = |part: &Part| part.span.contains(&ordinal.0) || ordinal.is_recycled();
        self.parts.iter().find(|part| may_hold(part) && part.live.contains(ordinal.0))
    }

    fn parts_for(&self, term: &Term) -> impl Iterator<Item = &Part> {
        let probe = term.probe();
        self.parts.iter().filter(move |part| part.segment.may_hold(probe.as_ref()))
    }

    #[cfg(test)]
    pub fn indexes_with_terms(&self) -> RoaringBitmap {
        self.parts
            .iter()
            .flat_map(|part| &part.segment.summary.definitions)
            .map(|it| it.0)
            .collect()
    }

    /// The ids of the segments on disk.
    #[cfg(test)]
    pub fn saved_segments(&self) -> std::collections::BTreeSet<u64> {
        self.parts.iter().filter_map(|part| Some(part.segment.handle.as_ref()?.id)).collect()
    }
}

impl Part {
    pub fn new(segment: Segment) -> Self {
        let live = segment.summary.ordinals.clone();
        Self::with_live(Arc::new(segment), live)
    }

    pub fn with_live(segment: Arc<Segment>, live: RoaringBitmap) -> Self {
        Self {
            dead: Arc::new(&segment.summary.ordinals - &live),
            span: live.min().unwrap_or(Bit::MAX)
                ..=live.range(..Ordinal::FIRST_RECYCLED.0).next_back().unwrap_or(0),
            live: Arc::new(live),
            segment,
        }
    }

    pub fn is_in_memory(&self) -> bool {
        self.segment.handle.is_none()
    }

    pub fn is_among(&self, parts: &[Self]) -> bool {
        parts.iter().any(|other| Arc::ptr_eq(&self.segment, &other.segment))
    }

    /// Whether nothing in it is superseded.
    pub fn is_whole(&self) -> bool {
        self.dead.is_empty()
    }

    fn only_live<'a>(&'a self, hits: Hits<'a>) -> Hits<'a> {
        match hits.is_known_empty() || self.is_whole() {
            true => hits,
            false if hits.dwarfs(&self.dead) => hits.with_holes(Arc::clone(&self.dead)),
            false => hits.and(Cow::Borrowed(&self.live)),
        }
    }

    /// For bitmaps that a search has borrowed. All but `live` are the segment's own.
    fn overlap(&self, a: &RoaringBitmap, b: &RoaringBitmap) -> u64 {
        match [a, b].into_iter().any(|bitmap| std::ptr::eq(bitmap, &*self.live)) {
            true => a.intersection_len(b),
            false => self.segment.overlaps.count(a, b),
        }
    }

    pub fn hide(&mut self, superseded: &RoaringBitmap) {
        // A new entity's ordinal is past every part, and a test of the bitmaps would read them.
        let may_meet = superseded.min().is_some_and(|first| first <= *self.span.end())
            || superseded.max().is_some_and(|last| Ordinal(last).is_recycled());
        if may_meet && !self.live.is_disjoint(superseded) {
            *Arc::make_mut(&mut self.dead) |= superseded & &*self.live;
            *Arc::make_mut(&mut self.live) -= superseded;
        }
    }
}

/// Puts `merged` in place of its `sources`. What was superseded during the merge stays hidden.
pub fn replace(parts: &mut Vec<Part>, sources: &[Part], merged: &Arc<Segment>) {
    let old: Vec<_> = parts.extract_if(.., |part| part.is_among(sources)).collect();
    if merged.summary.term_count > 0 {
        let live = old.iter().map(|part| &*part.live).union();
        parts.push(Part::with_live(Arc::clone(merged), live));
    }
}
