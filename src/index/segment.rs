//! An immutable slice of the index: terms, range columns and the sealed entities themselves.
//!
//! A commit becomes a small segment in memory, and a flush merges such segments
//! onto the disk. Both kinds have one layout, so one search and one merge serve both.

use std::borrow::Cow;

use foldhash::HashMap;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use strum::EnumCount;

use super::column::{Column, bitmap_of};
use super::documents::Documents;
use super::filter::{Filter, Probe};
use super::store::{Lease, Section};
use super::table::{Row, Table};
use super::term::Term;
use crate::backend::codec;
use crate::budget;
use crate::domain::{Ordinal, Result};
use crate::query::Measure;

#[derive(Serialize, Deserialize)]
pub struct Segment {
    pub ordinals: RoaringBitmap,
    /// A row without ordinals stands for a term in `common`.
    pub terms: Table,
    /// Long posting lists stay in memory, ready to intersect.
    pub common: HashMap<Term, RoaringBitmap>,
    /// Of the hashed terms. Most lookups miss most segments, and this spares them a read.
    pub filter: Filter,
    pub term_count: usize,
    pub receipt_count: u64,
    /// The defined indexes of which it has terms.
    pub definitions: Vec<Ordinal>,
    pub columns: [Column; Measure::COUNT],
    pub documents: Documents,
    /// `None` for a segment in memory.
    #[serde(skip)]
    pub lease: Option<Lease>,
}

impl Segment {
    pub fn load(lease: Lease) -> Result<Self> {
        let mut segment: Self = codec::decode(&lease.shelf(Section::Summary).read_all()?)?;
        segment.terms.attach(lease.shelf(Section::Terms));
        segment.documents.attach(lease.open_documents()?)?;
        segment.lease = Some(lease);
        Ok(segment)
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
        if let Some(bitmap) = self.common.get(term) {
            return Ok(Cow::Borrowed(bitmap));
        }
        let listed = self.terms.get(term.bytes(), |row| bitmap_of(row.ordinals().collect()))?;
        Ok(Cow::Owned(listed.unwrap_or_default()))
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
        mut visit: impl FnMut(Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = self.terms.rows_near(prefix.bytes());
        while rows.advance()? {
            let row = rows.row();
            if row.key.starts_with(prefix.bytes()) {
                budget::work(1)?;
                visit(row)?;
            } else if row.key > prefix.bytes() {
                break;
            }
        }
        Ok(())
    }

    /// The ordinals of a row that has too many to list.
    pub fn bitmap_for(&self, row: Row<'_>) -> Option<&RoaringBitmap> {
        if row.ordinals().len() == 0 { self.common.get(&Term::of(row.key)) } else { None }
    }
}
