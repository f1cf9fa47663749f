//! Makes a segment: from the updates of some commits, or by merging other segments.

use std::sync::atomic::{AtomicBool, Ordering};

use fastbloom::BloomFilter;
use foldhash::HashMap;
use itertools::Itertools;
use roaring::RoaringBitmap;
use smallvec::SmallVec;

use super::column::Column;
use super::segment::{MEASURES, Segment, unpack};
use super::snapshot::Part;
use super::store::{Lease, Section};
use super::table::{Row, Table, TableWriter, damaged};
use super::term::Term;
use super::{Content, Update};
use crate::backend::codec;
use crate::domain::{Error, Ordinal, Result};

/// From here on, unpacking a list for each search costs more than keeping its bitmap.
const COMMON_POSTINGS_MIN: usize = if cfg!(test) { 8 } else { 256 };
/// A write looks in every segment, and each false hit reads a block.
const FILTER_FALSE_HITS: f64 = 0.002;

struct Builder {
    segment: Segment,
    terms: TableWriter,
    documents: TableWriter,
    measures: [Vec<(Ordinal, i64)>; MEASURES.len()],
    packed: Vec<u8>,
}

pub fn from_updates(updates: &[Update]) -> Result<Segment> {
    let mut newest: Vec<&Update> = updates.iter().rev().collect();
    newest.sort_by_key(|update| update.ordinal);
    newest.dedup_by_key(|update| update.ordinal);
    let stored = || {
        newest.iter().filter_map(|update| match &update.content {
            Content::Stored { document, projection, .. } => {
                Some((update.ordinal, document, projection))
            }
            Content::Deleted | Content::Erased => None,
        })
    };

    let mut postings: HashMap<&Term, SmallVec<[Ordinal; 4]>> = HashMap::default();
    postings.reserve(updates.len() * 8);
    for (ordinal, _, projection) in stored() {
        for term in &projection.terms {
            postings.entry(term).or_default().push(ordinal);
        }
    }
    for update in updates {
        update
            .receipt
            .iter()
            .for_each(|term| postings.entry(term).or_default().push(update.ordinal));
    }

    let mut builder = Builder::new(postings.len(), None);
    for (term, mut ordinals) in postings.into_iter().sorted_unstable_by_key(|(term, _)| *term) {
        ordinals.dedup();
        builder.add_term(term, &ordinals)?;
    }
    for (ordinal, document, projection) in stored() {
        builder.add_document(ordinal, &document.row())?;
        for &(measure, value) in &projection.measures {
            builder.measures[measure as usize].push((ordinal, value));
        }
    }
    builder.finish()
}

/// Keeps the live entities and every receipt. With a lease, the result goes to sled.
pub fn merge(parts: &[Part], lease: Option<Lease>, cancelled: &AtomicBool) -> Result<Segment> {
    let mut builder = Builder::new(parts.iter().map(|part| part.segment.term_count).sum(), lease);
    let go_on = || {
        if cancelled.load(Ordering::Relaxed) {
            Err(Error::Unavailable("the node is stopping".into()))
        } else {
            Ok(())
        }
    };

    let mut rows = merged_rows(parts, |segment| &segment.terms).peekable();
    let mut ordinals = Vec::new();
    while let Some(row) = rows.next() {
        let (part, (key, packed)) = row?;
        let term = Term::of(&[&key]);
        match part.segment.common.get(&term).filter(|_| packed.is_empty()) {
            Some(bitmap) => ordinals.extend(bitmap & &*part.live),
            None => ordinals.extend(
                unpack(&packed).filter(|ordinal| term.is_receipt() || part.live.contains(*ordinal)),
            ),
        }
        if !matches!(rows.peek(), Some(Ok((_, (next, _)))) if *next == key) {
            go_on()?;
            ordinals.sort();
            builder.add_term(&term, &ordinals)?;
            ordinals.clear();
        }
    }

    for row in merged_rows(parts, |segment| &segment.documents) {
        let (part, (key, document)) = row?;
        let ordinal = Ordinal::from_be_bytes(*key.first_chunk().ok_or_else(damaged)?);
        if part.live.contains(ordinal) {
            go_on()?;
            builder.add_document(ordinal, &document)?;
        }
    }
    for (part, measure) in parts.iter().cartesian_product(MEASURES) {
        let entries = part.segment.column(measure).entries();
        builder.measures[measure as usize]
            .extend(entries.filter(|(ordinal, _)| part.live.contains(*ordinal)));
    }
    builder.finish()
}

fn merged_rows(
    parts: &[Part],
    table: fn(&Segment) -> &Table,
) -> impl Iterator<Item = Result<(&Part, Row)>> {
    let sources = parts
        .iter()
        .map(move |part| table(&part.segment).rows_near(&[]).map_ok(move |row| (part, row)));
    sources.kmerge_by(|a, b| match (a, b) {
        (Ok((_, (a, _))), Ok((_, (b, _)))) => a < b,
        _ => a.is_err(),
    })
}

impl Builder {
    fn new(terms_max: usize, lease: Option<Lease>) -> Self {
        let writer = |section| TableWriter::new(lease.as_ref().map(|lease| lease.shelf(section)));
        Self {
            terms: writer(Section::Terms),
            documents: writer(Section::Documents),
            measures: Default::default(),
            packed: Vec::new(),
            segment: Segment {
                ordinals: RoaringBitmap::new(),
                terms: Table::default(),
                common: HashMap::default(),
                filter: BloomFilter::with_false_pos(FILTER_FALSE_HITS)
                    .seed(&0)
                    .expected_items(terms_max.max(1)),
                term_count: 0,
                receipt_count: 0,
                columns: Default::default(),
                documents: Table::default(),
                lease,
            },
        }
    }

    fn add_term(&mut self, term: &Term, ordinals: &[Ordinal]) -> Result<()> {
        if ordinals.is_empty() {
            return Ok(());
        }
        self.packed.clear();
        if ordinals.len() >= COMMON_POSTINGS_MIN {
            self.segment.common.insert(term.clone(), ordinals.iter().collect());
        } else {
            self.packed.extend(ordinals.iter().flat_map(|ordinal| ordinal.to_le_bytes()));
        }
        if let Some(bits) = term.random_bits() {
            self.segment.filter.insert_hash(bits);
        }
        self.segment.term_count += 1;
        self.segment.receipt_count += u64::from(term.is_receipt());
        self.terms.push(term.bytes(), &self.packed)
    }

    fn add_document(&mut self, ordinal: Ordinal, row: &[u8]) -> Result<()> {
        self.segment.ordinals.insert(ordinal);
        self.documents.push(&ordinal.to_be_bytes(), row)
    }

    fn finish(self) -> Result<Segment> {
        let segment = Segment {
            terms: self.terms.finish()?,
            documents: self.documents.finish()?,
            columns: self.measures.map(Column::new),
            ..self.segment
        };
        if let Some(lease) = &segment.lease {
            lease.shelf(Section::Summary).write_all(&codec::encode(&segment)?)?;
        }
        Ok(segment)
    }
}
