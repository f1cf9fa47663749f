//! Writes a segment, and makes one from the updates of some commits.

use foldhash::HashMap;
use itertools::Itertools;
use roaring::RoaringBitmap;
use smallvec::SmallVec;
use strum::EnumCount;

use super::column::{Column, bitmap_of};
use super::documents::DocumentsWriter;
use super::filter::Filter;
use super::hash_order::sorted_by_hash;
use super::overlaps::Overlaps;
use super::segment::{Segment, Summary};
use super::store::{SegmentFile, SegmentHandle};
use super::table::{Table, TableWriter};
use super::term::{self, Term};
use super::update::{Content, Update};
use crate::backend::background::Pacer;
use crate::backend::codec;
use crate::domain::blind::Digest;
use crate::domain::{Ordinal, Result};
use crate::query::Measure;

/// From here on, unpacking a list for each search costs more than keeping its bitmap.
const COMMON_POSTINGS_MIN: usize = if cfg!(test) { 8 } else { 256 };

/// Takes terms in order, and documents in order.
pub struct Builder {
    pub documents: DocumentsWriter,
    pub measures: [Vec<(Ordinal, i64)>; Measure::COUNT],
    terms: TableWriter,
    filter: Filter,
    summary: Summary,
    handle: Option<SegmentHandle>,
    pacer: Pacer,
}

pub fn from_updates(updates: &[Update]) -> Result<Segment> {
    let mut newest: Vec<&Update> = updates.iter().rev().collect();
    newest.sort_by_key(|update| update.ordinal);
    newest.dedup_by_key(|update| update.ordinal);
    let stored = newest.iter().filter_map(|update| match &update.content {
        Content::Stored { document, projection, .. } => {
            Some((update.ordinal, document, projection))
        }
        Content::Deleted | Content::Erased => None,
    });

    // Most hashed terms occur once, and are quickest to sort. Readable ones and words repeat.
    let mut hashed = Vec::with_capacity(stored.clone().map(|(.., all)| all.terms.len()).sum());
    let mut repeated: HashMap<&Term, SmallVec<[Ordinal; 4]>> = HashMap::default();
    let mut pacer = Pacer::new();
    for (ordinal, _, projection) in stored.clone() {
        pacer.step();
        for term in &projection.terms {
            match term.hash().filter(|_| term::definition(term.bytes()).is_none()) {
                Some(hash) => hashed.push((hash, ordinal)),
                None => repeated.entry(term).or_default().push(ordinal),
            }
        }
    }
    let receipts = updates
        .iter()
        .filter_map(|update| Some((u128::from_be_bytes(update.receipt?), update.ordinal)));
    let receipts: Vec<_> = receipts.collect();

    let mut builder =
        Builder::new(hashed.len() + receipts.len() + repeated.len(), newest.len(), None)?;
    builder.note_position(updates.iter().map(|update| update.position).max().unwrap_or(0));
    builder.add_hashed(hashed, Term::digest)?;
    builder.add_hashed(receipts, Term::receipt)?;
    for (term, ordinals) in repeated.iter_mut().sorted_unstable_by_key(|(term, _)| term.bytes()) {
        ordinals.dedup();
        builder.add_list(term.bytes(), ordinals)?;
    }
    builder.documents.reserve(stored.clone().map(|(_, document, _)| document.sealed.len()));
    for (ordinal, document, projection) in stored {
        builder.documents.push(ordinal, document)?;
        for &(measure, value) in &projection.measures {
            builder.measures[measure as usize].push((ordinal, value));
        }
    }
    builder.finish()
}

/// A segment of terms alone, for a merge to add to one that has their documents. Ordinals must ascend.
pub fn from_postings(mut postings: Vec<(Term, Ordinal)>) -> Result<Segment> {
    postings.sort_by(|a, b| term::order(a.0.bytes(), b.0.bytes()));
    // It is never searched, so its filter may be full.
    let (mut builder, mut ordinals) = (Builder::new(0, 0, None)?, Vec::new());
    for same in postings.chunk_by(|a, b| a.0 == b.0) {
        ordinals.clear();
        ordinals.extend(same.iter().map(|(_, ordinal)| *ordinal).dedup());
        builder.add_list(same[0].0.bytes(), &ordinals)?;
    }
    builder.finish()
}

/// As `from_postings`, for one term.
pub fn from_bitmap(term: &Term, ordinals: RoaringBitmap) -> Result<Segment> {
    let mut builder = Builder::new(0, 0, None)?;
    builder.add_bitmap(term.bytes(), ordinals)?;
    builder.finish()
}

impl Builder {
    /// With a handle, the segment goes to the disk.
    pub fn new(
        terms_max: usize,
        documents_max: usize,
        handle: Option<SegmentHandle>,
    ) -> Result<Self> {
        let file = handle.as_ref().map(|it| it.create(SegmentFile::Documents)).transpose()?;
        Self::around(DocumentsWriter::new(documents_max, file), terms_max, handle)
    }

    pub fn around(
        documents: DocumentsWriter,
        terms_max: usize,
        handle: Option<SegmentHandle>,
    ) -> Result<Self> {
        let file = handle.as_ref().map(|it| it.create(SegmentFile::Terms)).transpose()?;
        Ok(Self {
            documents,
            measures: Default::default(),
            terms: TableWriter::new(file),
            filter: Filter::new(terms_max),
            summary: Summary::default(),
            handle,
            pacer: Pacer::new(),
        })
    }

    pub fn note_position(&mut self, position: u64) {
        self.summary.last_position = self.summary.last_position.max(position);
    }

    /// Ordinals must ascend.
    pub fn add_list(&mut self, key: &[u8], ordinals: &[Ordinal]) -> Result<()> {
        match ordinals.len() {
            0 => Ok(()),
            1..COMMON_POSTINGS_MIN => self.add_row(key, ordinals),
            _ => self.add_bitmap(key, bitmap_of(ordinals.to_vec())),
        }
    }

    pub fn add_bitmap(&mut self, key: &[u8], ordinals: RoaringBitmap) -> Result<()> {
        if ordinals.len() < COMMON_POSTINGS_MIN as u64 {
            return self.add_list(key, &Vec::from_iter(ordinals));
        }
        self.summary.common.insert(Term::of(key), ordinals);
        self.add_row(key, &[])
    }

    pub fn finish(self) -> Result<Segment> {
        let Self { mut summary, filter, handle, .. } = self;
        let (documents, (fences, mut blocks)) = (self.documents.finish()?, self.terms.finish()?);
        let columns = self.measures.map(Column::new);
        summary.ordinals = bitmap_of(documents.places.iter().map(|(ordinal, _)| ordinal).collect());
        summary.arrays_start = fences.end();
        if let Some(handle) = &handle {
            blocks.push_checked(&[&codec::encode(&(
                &fences,
                &filter,
                &columns,
                &documents.places,
            ))?])?;
            handle.write_summary(&codec::encode(&summary)?)?;
            // Nearly every search asks what has expired.
            columns[Measure::Expiry as usize].make_ready();
        }
        let terms = Table { fences, blocks: blocks.finish()? };
        Ok(Segment {
            summary,
            terms,
            filter,
            columns,
            documents,
            overlaps: Overlaps::default(),
            handle,
        })
    }

    fn add_hashed(
        &mut self,
        postings: Vec<(u128, Ordinal)>,
        term: fn(Digest) -> Term,
    ) -> Result<()> {
        let mut ordinals = Vec::new();
        for same in sorted_by_hash(postings).chunk_by(|a, b| a.0 == b.0) {
            ordinals.clear();
            ordinals.extend(same.iter().map(|(_, ordinal)| *ordinal));
            ordinals.sort_unstable();
            ordinals.dedup();
            self.add_list(term(same[0].0.to_be_bytes()).bytes(), &ordinals)?;
        }
        Ok(())
    }

    fn add_row(&mut self, key: &[u8], ordinals: &[Ordinal]) -> Result<()> {
        self.pacer.step();
        term::probe(key).iter().for_each(|probe| self.filter.insert(probe));
        let Summary { term_count, receipt_count, definitions, .. } = &mut self.summary;
        *term_count += 1;
        *receipt_count += u64::from(term::is_receipt(key));
        let first = term::definition(key).filter(|it| definitions.last() != Some(it));
        definitions.extend(first);
        self.terms.push(key, ordinals)
    }
}
