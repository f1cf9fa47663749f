//! An immutable slice of the index: terms, range columns and the sealed entities themselves.
//!
//! A commit becomes a small segment in memory, and a flush merges such segments
//! onto the disk. Both kinds have one layout, so one search and one merge serve both.

use std::borrow::Cow;

use foldhash::HashMap;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use strum::EnumCount;

use super::blob::Blob;
use super::column::{Column, bitmap_of};
use super::documents::{Documents, Places};
use super::filter::{Filter, Probe, TermCounts};
use super::overlaps::Overlaps;
use super::packed::Packed;
use super::store::{Section, SegmentHandle};
use super::table::{Blocks, TermRow, TermTable};
use super::term::Term;
use crate::backend::codec;
use crate::budget;
use crate::domain::{IndexOrdinal, Position, Result};
use crate::query::Measure;

pub struct Segment {
    pub summary: SegmentSummary,
    /// A row without ordinals stands for a term in the summary's `common`.
    pub terms: TermTable,
    /// Of the hashed terms. Most lookups miss most segments, and this spares them a read.
    pub filter: Filter,
    pub columns: Columns,
    pub documents: Documents,
    pub overlaps: Overlaps,
    /// `None` for a segment in memory.
    pub handle: Option<SegmentHandle>,
}

pub type Columns = [Column; Measure::COUNT];

#[derive(Default, Serialize, Deserialize)]
pub struct SegmentSummary {
    pub ordinals: RoaringBitmap,
    /// Long posting lists stay in memory, ready to intersect.
    pub common: HashMap<Term, RoaringBitmap>,
    pub term_count: usize,
    /// Of the terms that are in the filter.
    pub hashed_counts: TermCounts,
    pub receipt_count: u64,
    /// The defined indexes of which it has terms.
    pub definitions: Vec<IndexOrdinal>,
    /// Nothing in the segment comes from a later commit.
    pub last_position: Position,
}

impl Segment {
    pub fn load(handle: SegmentHandle) -> Result<Self> {
        // A large segment's arrays would pass the usual limit.
        let (summary, Packed(leads), filter, columns, places): (_, _, _, _, Places) =
            codec::decode_unbounded(&handle.read_summary()?)?;
        let documents = Documents::new(places, Blob::open(handle.open_file()?)?)?;
        let terms = TermTable { leads, blocks: Blocks::Sled(handle.shelf(Section::Terms)) };
        let handle = Some(handle);
        Ok(Self {
            summary,
            terms,
            filter,
            columns,
            documents,
            overlaps: Overlaps::default(),
            handle,
        })
    }

    /// Writes to sled what is not there already. A segment in memory has nothing to write.
    pub fn save(&self) -> Result<()> {
        let Self { summary, terms, filter, columns, documents, .. } = self;
        let all = (summary, Packed(terms.leads.clone()), filter, columns, &documents.places);
        self.handle.iter().try_for_each(|handle| handle.write_summary(&all))
    }

    pub fn column(&self, measure: Measure) -> &Column {
        &self.columns[measure as usize]
    }

    /// A term that is not hashed has no probe, and may be anywhere.
    pub fn may_hold(&self, probe: Option<&Probe>) -> bool {
        probe.is_none_or(|probe| self.filter.may_hold(probe))
    }

    pub fn postings(&self, term: &Term) -> Result<Cow<'_, RoaringBitmap>> {
        if !self.may_hold(term.probe().as_ref()) {
            return Ok(Cow::default());
        }
        if let Some(bitmap) = self.summary.common.get(term) {
            return Ok(Cow::Borrowed(bitmap));
        }
        let listed =
            self.terms.get(term.bytes(), |row| RoaringBitmap::from_sorted_iter(row.ordinals()))?;
        listed
            .transpose()
            .map_or_else(|_| self.terms.fail(), |it| Ok(Cow::Owned(it.unwrap_or_default())))
    }

    pub fn postings_with_prefix(&self, prefix: &Term) -> Result<RoaringBitmap> {
        let (mut found, mut listed) = (RoaringBitmap::new(), Vec::new());
        self.for_each_row_with(prefix, |row| {
            self.bitmap_for(row).into_iter().for_each(|bitmap| found |= bitmap);
            listed.extend(row.ordinals());
            Ok(())
        })?;
        Ok(found | bitmap_of(listed))
    }

    pub fn for_each_row_with(
        &self,
        prefix: &Term,
        mut visit: impl FnMut(TermRow<'_>) -> Result<()>,
    ) -> Result<()> {
        let each = |row: TermRow<'_>| {
            budget::work(1)?;
            visit(row).map(|()| None::<()>)
        };
        self.terms.find_from(prefix.bytes(), each).map(drop)
    }

    /// The ordinals of a row that has too many to list.
    pub fn bitmap_for(&self, row: TermRow<'_>) -> Option<&RoaringBitmap> {
        if row.ordinals().len() == 0 { self.summary.common.get(&Term::of(row.key)) } else { None }
    }
}
