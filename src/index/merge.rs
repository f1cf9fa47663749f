//! Makes one segment of several. It keeps the live entities and every receipt, and leaves out
//! the terms of dropped indexes.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::sync::atomic::{self, AtomicBool};

use itertools::Itertools;
use roaring::RoaringBitmap;
use strum::IntoEnumIterator;

use super::build::Builder;
use super::column::bitmap_of;
use super::documents::DocumentsWriter;
use super::segment::Segment;
use super::snapshot::Part;
use super::store::{SegmentFile, SegmentHandle};
use super::table::Cursor;
use super::term::{KeyStart, definition, is_receipt};
use crate::domain::{Error, Ordinal, Result};
use crate::query::Measure;

struct Merge<'a> {
    builder: Builder,
    deleted: &'a RoaringBitmap,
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
}

/// With a handle, the result goes to the disk.
pub fn merge(
    parts: &[Part],
    deleted: &RoaringBitmap,
    handle: Option<SegmentHandle>,
    cancelled: &AtomicBool,
) -> Result<Segment> {
    let terms_max = parts.iter().map(|part| part.segment.summary.term_count).sum();
    let documents = parts.iter().map(|part| part.live.len() as usize).sum();
    let unchanged = handle.as_ref().and_then(|handle| unchanged_documents(parts, handle));
    let must_copy = unchanged.is_none();
    let builder = match unchanged {
        Some(documents) => Builder::around(documents, terms_max, handle)?,
        None => Builder::new(terms_max, documents, handle)?,
    };
    let mut merge = Merge { builder, deleted, cancelled };
    parts.iter().for_each(|part| merge.builder.note_position(part.segment.summary.last_position));
    merge.terms(parts)?;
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
    let file = handle.link(SegmentFile::Documents, segment.handle.as_ref()?).ok()?;
    Some(DocumentsWriter::complete(&segment.documents, file))
}

impl Merge<'_> {
    fn terms(&mut self, parts: &[Part]) -> Result<()> {
        let mut heap = BinaryHeap::new();
        for part in parts {
            let mut rows = part.segment.terms.rows();
            if rows.advance()? {
                let start = KeyStart::of(rows.row().key);
                let source = Box::new(Source { part, is_whole: part.is_whole(), rows });
                heap.push(Next { start, source });
            }
        }
        let (mut key, mut listed, mut many) = (Vec::new(), Vec::new(), RoaringBitmap::new());
        while let Some(&Next { start, ref source }) = heap.peek() {
            source.rows.row().key.clone_into(&mut key);
            while let Some(mut next) = heap.peek_mut()
                && next.start == start
                && (start.is_whole() || next.source.rows.row().key == key)
            {
                next.source.gather(&mut listed, &mut many);
                match next.source.rows.advance()? {
                    true => next.start = KeyStart::of(next.source.rows.row().key),
                    false => drop(PeekMut::pop(next)),
                }
            }
            if definition(&key).is_some_and(|index| self.deleted.contains(index)) {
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

impl Source<'_> {
    /// Adds the current row's ordinals that still count.
    fn gather(&self, listed: &mut Vec<Ordinal>, many: &mut RoaringBitmap) {
        let (row, Part { segment, live, .. }) = (self.rows.row(), self.part);
        match segment.bitmap_for(row) {
            Some(bitmap) if self.is_whole => *many |= bitmap,
            Some(bitmap) => *many |= bitmap & &**live,
            None if self.is_whole || is_receipt(row.key) => listed.extend(row.ordinals()),
            None => listed.extend(row.ordinals().filter(|ordinal| live.contains(*ordinal))),
        }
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
