//! Writes a segment, and makes one from the updates of some commits.

use foldhash::HashMap;
use itertools::Itertools;
use roaring::RoaringBitmap;
use smallvec::SmallVec;
use strum::{EnumCount, IntoEnumIterator};

use super::Bit;
use super::column::{Column, bitmap_of};
use super::documents::DocumentsWriter;
use super::filter::{Filter, Region, TermCounts};
use super::hash_order::sorted_by_hash;
use super::hashed_term::{Class, HashedTerm};
use super::overlaps::Overlaps;
use super::segment::{Segment, SegmentSummary};
use super::store::{Section, SegmentHandle};
use super::table::TableWriter;
use super::term::{self, KeyStart, Term};
use super::update::{Content, Update};
use crate::backend::background::Pacer;
use crate::backend::codec;
use crate::domain::blind::Digest;
use crate::domain::receipt::Receipt;
use crate::domain::{Position, Result};
use crate::query::Measure;

/// From here on, unpacking a list for each search costs more than keeping its bitmap.
const COMMON_POSTINGS_MIN: usize = if cfg!(test) { 8 } else { 256 };

/// A token's containers are most of its readable terms that its neighbours lack.
const USUAL_DISTINCT_TERMS: usize = 2;

/// Takes terms in order, and documents in order.
pub struct Builder {
    pub documents: DocumentsWriter,
    pub measures: [Vec<(Bit, i64)>; Measure::COUNT],
    terms: TableWriter,
    filter: Filter,
    summary: SegmentSummary,
    handle: Option<SegmentHandle>,
    pacer: Pacer,
}

pub fn from_updates(updates: &[Update]) -> Result<Segment> {
    let mut newest: Vec<&Update> = updates.iter().rev().collect();
    newest.sort_by_key(|update| update.ordinal);
    newest.dedup_by_key(|update| update.ordinal);
    let stored = newest.iter().filter_map(|update| match &update.content {
        Content::Stored { document, projection, .. } => {
            Some((update.ordinal.0, document, projection))
        }
        Content::Deleted | Content::Erased => None,
    });

    // Most hashed terms occur once, and are quickest to sort. Readable ones and words repeat.
    let mut hashed: [Vec<_>; Class::COUNT] = Default::default();
    hashed[Class::Value as usize].reserve(stored.clone().map(|(.., all)| all.hashed.len()).sum());
    let mut repeated: HashMap<&[u8], SmallVec<[Bit; 4]>> = HashMap::default();
    repeated.reserve(newest.len() * USUAL_DISTINCT_TERMS);
    let mut pacer = Pacer::new();
    for (ordinal, _, projection) in stored.clone() {
        pacer.step();
        for term in &projection.hashed {
            hashed[term.class as usize].push((term.digest, ordinal));
        }
        projection.others().for_each(|key| repeated.entry(key).or_default().push(ordinal));
    }
    let receipts = updates.iter().flat_map(|it| it.receipts.iter().map(|one| (one, it.ordinal.0)));
    let receipts = Vec::from_iter(receipts);
    let repeated = repeated.iter_mut().map(|(key, ordinals)| (KeyStart::of(key), *key, ordinals));
    let repeated = repeated.sorted_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| a.1.cmp(b.1)));

    let mut terms_max = TermCounts::default();
    terms_max[Region::Values as usize] = repeated.len();
    terms_max[Region::Ids as usize] = receipts.len();
    Class::iter()
        .for_each(|class| terms_max[class.region() as usize] += hashed[class as usize].len());
    let mut builder = Builder::new(terms_max, newest.len(), None)?;
    builder
        .note_position(updates.iter().map(|update| update.position).max().unwrap_or(Position(0)));
    for (class, postings) in Class::iter().zip(&hashed) {
        builder.add_hashed(class, postings, HashMap::default())?;
    }
    builder.add_receipts(&receipts)?;
    for (_, key, ordinals) in repeated {
        ordinals.dedup();
        builder.add_list(key, ordinals)?;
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

/// A segment of terms alone, for a merge to add to one that has their documents.
pub fn from_postings(mut postings: Vec<(Term, Bit)>) -> Result<Segment> {
    postings.sort_by(|a, b| term::order(a.0.bytes(), b.0.bytes()));
    // It is never searched, so its filter may be full.
    let (mut builder, mut ordinals) = (Builder::new(TermCounts::default(), 0, None)?, Vec::new());
    for same in postings.chunk_by(|a, b| a.0 == b.0) {
        ordinals.clear();
        ordinals.extend(same.iter().map(|(_, ordinal)| *ordinal).dedup());
        builder.add_list(same[0].0.bytes(), &ordinals)?;
    }
    builder.finish()
}

/// As `from_postings`, for one term.
pub fn from_bitmap(term: &Term, ordinals: RoaringBitmap) -> Result<Segment> {
    let mut builder = Builder::new(TermCounts::default(), 0, None)?;
    builder.add_bitmap(term.bytes(), ordinals)?;
    builder.finish()
}

impl Builder {
    /// With a handle, the segment goes to the disk.
    pub fn new(
        terms_max: TermCounts,
        documents_max: usize,
        handle: Option<SegmentHandle>,
    ) -> Result<Self> {
        let file = handle.as_ref().map(SegmentHandle::create_file).transpose()?;
        Ok(Self::around(DocumentsWriter::new(documents_max, file), terms_max, handle))
    }

    pub fn around(
        documents: DocumentsWriter,
        terms_max: TermCounts,
        handle: Option<SegmentHandle>,
    ) -> Self {
        Self {
            documents,
            measures: Default::default(),
            terms: TableWriter::new(handle.as_ref().map(|it| it.shelf(Section::Terms))),
            filter: Filter::new(terms_max),
            summary: SegmentSummary::default(),
            handle,
            pacer: Pacer::new(),
        }
    }

    pub fn note_position(&mut self, position: Position) {
        self.summary.last_position = self.summary.last_position.max(position);
    }

    pub fn add_list(&mut self, key: &[u8], ordinals: &[Bit]) -> Result<()> {
        assert!(ordinals.is_sorted(), "ordinals ascend");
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

    /// The postings may be in any order. `many` has further ordinals for some of their hashes.
    pub(super) fn add_hashed(
        &mut self,
        class: Class,
        postings: &[(Digest, Bit)],
        mut many: HashMap<Digest, RoaringBitmap>,
    ) -> Result<()> {
        let mut ordinals = Vec::new();
        for same in sorted_by_hash(postings).chunk_by(|a, b| a.0 == b.0) {
            let (digest, first) = same[0];
            let key = HashedTerm { class, digest }.key();
            let more = if many.is_empty() { None } else { many.remove(&digest) };
            if same.len() == 1 && more.is_none() {
                self.add_row(&key, &[first])?;
                continue;
            }
            ordinals.clear();
            ordinals.extend(same.iter().map(|(_, ordinal)| *ordinal));
            ordinals.sort_unstable();
            ordinals.dedup();
            match more {
                Some(more) => self.add_bitmap(&key, more | bitmap_of(ordinals.clone()))?,
                None => self.add_list(&key, &ordinals)?,
            }
        }
        Ok(())
    }

    /// Each has a row of its own, with the ordinal to which its event applied.
    fn add_receipts(&mut self, receipts: &[(&Receipt, Bit)]) -> Result<()> {
        let places = Vec::from_iter(receipts.iter().map(|(it, _)| it.digest).zip(0_u32..));
        let mut rows = Vec::new();
        for same in sorted_by_hash(&places).chunk_by(|a, b| a.0 == b.0) {
            rows.resize_with(rows.len().max(same.len()), || (Vec::new(), 0));
            let rows = &mut rows[..same.len()];
            for ((key, ordinal), (digest, at)) in rows.iter_mut().zip(same) {
                key.clear();
                key.extend(HashedTerm::receipt(*digest).key());
                codec::encode_into(&receipts[*at as usize].0.evidence, key)?;
                *ordinal = receipts[*at as usize].1;
            }
            rows.sort_unstable();
            // A backup that grew across a compaction can have one twice.
            rows.iter().dedup().try_for_each(|(key, ordinal)| self.add_row(key, &[*ordinal]))?;
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Segment> {
        let Self { mut summary, filter, handle, .. } = self;
        let (documents, terms) = (self.documents.finish()?, self.terms.finish()?);
        let columns = self.measures.map(Column::new);
        summary.ordinals = bitmap_of(documents.places.iter().map(|(ordinal, _)| ordinal).collect());
        if handle.is_some() {
            // Nearly every search asks what has expired.
            columns[Measure::Expiry as usize].make_ready();
        }
        let segment = Segment {
            summary,
            terms,
            filter,
            columns,
            documents,
            overlaps: Overlaps::default(),
            handle,
        };
        segment.save().map(|()| segment)
    }

    /// Inlined, most calls have a key of a fixed length and one ordinal.
    #[inline(always)]
    fn add_row(&mut self, key: &[u8], ordinals: &[Bit]) -> Result<()> {
        self.pacer.quick_step();
        let SegmentSummary { term_count, hashed_counts, receipt_count, definitions, .. } =
            &mut self.summary;
        if let Some(probe) = term::probe(key) {
            self.filter.insert(&probe);
            hashed_counts[probe.region as usize] += 1;
        }
        *term_count += 1;
        *receipt_count += u64::from(term::is_receipt(key));
        let first = term::definition(key).filter(|it| definitions.last() != Some(it));
        definitions.extend(first);
        self.terms.push(key, ordinals)
    }
}
