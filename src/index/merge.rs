//! Makes one segment of several. It keeps the live entities and every receipt, and leaves out
//! the terms of dropped indexes.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::atomic::{self, AtomicBool};

use foldhash::HashMap;
use itertools::Itertools;
use roaring::RoaringBitmap;
use strum::IntoEnumIterator;

use super::Bit;
use super::build::Builder;
use super::column::bitmap_of;
use super::documents::DocumentsWriter;
use super::filter::TermCounts;
use super::hashed_term::{Class, HashedTerm};
use super::segment::Segment;
use super::snapshot::Part;
use super::store::SegmentHandle;
use super::table::Cursor;
use super::term::{KeyStart, definition, is_receipt, lead};
use crate::domain::blind::Digest;
use crate::domain::{Error, KeySlots, Result};
use crate::query::Measure;

/// So many hashed terms are sorted at a time, all in the processor's cache.
const SLICE_TERMS: usize = if cfg!(test) { 80 } else { 2_048 };

struct Merge<'a> {
    builder: Builder,
    deleted: &'a KeySlots,
    cancelled: &'a AtomicBool,
}

/// A part's next term. The heap has the smallest on top.
struct Next<'a> {
    start: KeyStart,
    source: Box<Source<'a>>,
}

struct Source<'a> {
    part: &'a Part,
    is_whole: bool,
    rows: Cursor<'a>,
    has_row: bool,
}

/// With a handle, the result goes to the disk.
pub fn merge(
    parts: &[Part],
    deleted: &KeySlots,
    handle: Option<SegmentHandle>,
    cancelled: &AtomicBool,
) -> Result<Segment> {
    let hashed =
        |region: usize| parts.iter().map(|part| part.segment.summary.hashed_counts[region]).sum();
    let terms_max: TermCounts = std::array::from_fn(hashed);
    let documents = parts.iter().map(|part| part.live.len() as usize).sum();
    let unchanged = handle.as_ref().and_then(|handle| unchanged_documents(parts, handle));
    let must_copy = unchanged.is_none();
    let builder = match unchanged {
        Some(documents) => Builder::around(documents, terms_max, handle),
        None => Builder::new(terms_max, documents, handle)?,
    };
    let mut merge = Merge { builder, deleted, cancelled };
    parts.iter().for_each(|part| merge.builder.note_position(part.segment.summary.last_position));
    let mut sources: Vec<_> = parts.iter().map(Source::new).try_collect()?;
    // The terms of one source, as in a backfill, are in order already.
    if sources.iter().filter(|source| source.hashed_term().is_some()).count() > 1 {
        for class in Class::iter() {
            merge.hashed_terms(&mut sources, class, terms_max[class.region() as usize])?;
        }
    }
    merge.other_terms(sources)?;
    if must_copy {
        merge.documents(parts)?;
    }
    for (part, measure) in parts.iter().cartesian_product(Measure::iter()) {
        let (entries, is_whole) = (part.segment.column(measure).entries(), part.is_whole());
        merge.builder.measures[measure as usize]
            .extend(entries.filter(|(ordinal, _)| is_whole || part.live.contains(*ordinal)));
    }
    merge.builder.finish()
}

/// A backfill changes only terms, so the new segment can share the old one's file.
fn unchanged_documents(parts: &[Part], handle: &SegmentHandle) -> Option<DocumentsWriter> {
    let holders = parts.iter().filter(|part| part.segment.documents.count() > 0);
    let segment = &holders.exactly_one().ok().filter(|part| part.is_whole())?.segment;
    let file = handle.link_file(segment.handle.as_ref()?).ok()?;
    Some(DocumentsWriter::complete(&segment.documents, file))
}

impl Merge<'_> {
    /// Hashes are spread evenly, so sorting them a slice at a time is quicker than comparing the sources.
    fn hashed_terms(
        &mut self,
        sources: &mut [Source<'_>],
        class: Class,
        terms_max: usize,
    ) -> Result<()> {
        let width = u64::MAX / (terms_max / SLICE_TERMS + 1) as u64;
        let mut postings = Vec::new();
        while let Some(first) =
            sources.iter().filter_map(|it| it.digest_of(class)).map(|it| lead(&it)).min()
        {
            let (last, mut many) = (first.saturating_add(width), HashMap::default());
            for source in &mut *sources {
                while let Some(digest) = source.digest_of(class).filter(|it| lead(it) <= last) {
                    if let Some(bitmap) = source.gather(|ordinal| postings.push((digest, ordinal)))
                    {
                        postings.extend(bitmap.min().map(|first| (digest, first)));
                        *many.entry(digest).or_default() |= &*bitmap;
                    }
                    source.advance()?;
                }
            }
            self.builder.add_hashed(class, &postings, many)?;
            postings.clear();
            self.check_wanted()?;
        }
        Ok(())
    }

    fn other_terms(&mut self, sources: Vec<Source<'_>>) -> Result<()> {
        let unfinished = sources.into_iter().filter(|source| source.has_row).map(Box::new);
        let mut heap: BinaryHeap<_> = unfinished
            .map(|source| Next { start: KeyStart::of(source.rows.row().key), source })
            .collect();
        let (mut key, mut listed, mut many) = (Vec::new(), Vec::new(), RoaringBitmap::new());
        while let Some(&Next { start, ref source }) = heap.peek() {
            source.rows.row().key.clone_into(&mut key);
            while let Some(mut next) = heap.peek_mut()
                && next.start == start
                && (start.is_whole() || next.source.rows.row().key == key)
            {
                if let Some(bitmap) = next.source.gather(|ordinal| listed.push(ordinal)) {
                    many |= &*bitmap;
                }
                match next.source.advance()? {
                    true => next.start = KeyStart::of(next.source.rows.row().key),
                    false => drop(PeekMut::pop(next)),
                }
            }
            if definition(&key).is_some_and(|index| self.deleted.contains(index.slot())) {
                many.clear();
            } else if many.is_empty() {
                listed.sort_unstable();
                self.builder.add_list(&key, &listed)?;
            } else {
                let all = std::mem::take(&mut many) | bitmap_of(listed.clone());
                self.builder.add_bitmap(&key, all)?;
            }
            listed.clear();
            self.check_wanted()?;
        }
        Ok(())
    }

    fn documents(&mut self, parts: &[Part]) -> Result<()> {
        let mut scans: Vec<_> =
            parts.iter().map(|part| part.segment.documents.rows.scan()).collect();
        let live = parts.iter().enumerate().map(|(at, part)| {
            let (places, is_whole) = (part.segment.documents.places.iter(), part.is_whole());
            let live = places.filter(move |(ordinal, _)| is_whole || part.live.contains(*ordinal));
            // Boxed, since the merge moves these about.
            Box::new(live.map(move |(ordinal, span)| (ordinal, at, span)))
        });
        for (ordinal, at, span) in live.kmerge_by(|a, b| a.0 < b.0) {
            self.builder.documents.copy(ordinal, scans[at].read(span)?)?;
            self.check_wanted()?;
        }
        Ok(())
    }

    fn check_wanted(&self) -> Result<()> {
        match self.cancelled.load(atomic::Ordering::Relaxed) {
            true => Err(Error::Unavailable("the node is stopping".into())),
            false => Ok(()),
        }
    }
}

impl<'a> Source<'a> {
    fn new(part: &'a Part) -> Result<Self> {
        let mut rows = part.segment.terms.rows_from(0);
        Ok(Self { part, is_whole: part.is_whole(), has_row: rows.advance()?, rows })
    }

    #[inline]
    fn advance(&mut self) -> Result<bool> {
        self.rows.advance().inspect(|has_row| self.has_row = *has_row)
    }

    /// Of the current row.
    #[inline]
    fn hashed_term(&self) -> Option<HashedTerm> {
        self.has_row.then(|| HashedTerm::of(self.rows.row().key))?
    }

    #[inline]
    fn digest_of(&self, class: Class) -> Option<Digest> {
        self.hashed_term().filter(|term| term.class == class).map(|term| term.digest)
    }

    /// The current row's ordinals that still count: each to `add`, or else all as a bitmap.
    #[inline]
    fn gather(&self, add: impl FnMut(Bit)) -> Option<Cow<'a, RoaringBitmap>> {
        let (row, Part { segment, live, .. }) = (self.rows.row(), self.part);
        let all_count = self.is_whole || is_receipt(row.key);
        row.ordinals().filter(|ordinal| all_count || live.contains(*ordinal)).for_each(add);
        let bitmap = segment.bitmap_for(row)?;
        Some(if all_count { Cow::Borrowed(bitmap) } else { Cow::Owned(bitmap & &**live) })
    }
}

impl Ord for Next<'_> {
    fn cmp(&self, other: &Self) -> Ordering {
        match other.start.cmp(&self.start) {
            Ordering::Equal if !self.start.is_whole() => {
                other.source.rows.row().key.cmp(self.source.rows.row().key)
            }
            decided => decided,
        }
    }
}

impl PartialOrd for Next<'_> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Next<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Next<'_> {}
