//! A segment's sealed entities, end to end.
//!
//! A row is the tenant (4 bytes), the position (8), the last event's change (1), time (8) and
//! previous position (8), the sealed entity, and a CRC-32 of those (4).

use std::ops::Range;

use bytes::{Buf, Bytes};
use serde::{Deserialize, Serialize};

use super::blob::{Blob, BlobFile, BlobWriter};
use super::folder::damaged;
use super::{Bit, packed};
use crate::backend::background::Pacer;
use crate::domain::{Change, Position, Result, TenantOrdinal, Timestamp};

const ROW_OVERHEAD_BYTES: usize = 33;

/// An entity as the index holds it. With its last event, so that most histories need no commit.
pub struct Document {
    pub tenant: TenantOrdinal,
    /// That of its last event.
    pub position: Position,
    pub change: Change,
    pub occurred_at: Timestamp,
    pub previous: Option<Position>,
    pub sealed: Bytes,
}

pub struct Documents {
    pub places: Places,
    pub rows: Blob,
}

/// Where each ordinal's row lies. Rows are in order of ordinal.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Places {
    /// The first ordinal of each run without a gap. There are few until entities are changed.
    #[serde(with = "packed")]
    run_ordinals: Vec<Bit>,
    /// The number of each run's first row.
    #[serde(with = "packed")]
    run_rows: Vec<u32>,
    #[serde(with = "packed")]
    ends: Vec<u64>,
}

pub struct DocumentsWriter {
    places: Places,
    rows: BlobWriter,
    pacer: Pacer,
}

impl Documents {
    pub fn new(places: Places, rows: Blob) -> Result<Self> {
        let is_whole = places.ends.last().copied().unwrap_or(0) == rows.length();
        if is_whole { Ok(Self { places, rows }) } else { Err(damaged()) }
    }

    pub fn count(&self) -> usize {
        self.places.ends.len()
    }

    pub fn get(&self, ordinal: Bit) -> Result<Document> {
        let row = self.rows.read(self.places.span_of(ordinal).ok_or_else(damaged)?)?;
        self.parse(row)
    }

    /// For a row of `rows`.
    pub fn parse(&self, row: Bytes) -> Result<Document> {
        let mut row = self.rows.checked(row)?;
        let mut read = || {
            Some(Document {
                tenant: TenantOrdinal(row.try_get_u32_le().ok()?),
                position: Position(row.try_get_u64_le().ok()?),
                change: Change::from_repr(row.try_get_u8().ok()?)?,
                occurred_at: Timestamp::from_micros(row.try_get_i64_le().ok()?),
                previous: Some(Position(row.try_get_u64_le().ok()?)).filter(|it| it.0 > 0),
                sealed: std::mem::take(&mut row),
            })
        };
        read().ok_or_else(damaged)
    }
}

impl Places {
    pub fn span_of(&self, ordinal: Bit) -> Option<Range<u64>> {
        let run = self.run_ordinals.partition_point(|first| *first <= ordinal).checked_sub(1)?;
        let rows = self.rows_of(run);
        let row = rows.start + (ordinal - self.run_ordinals[run]) as usize;
        (row < rows.end).then(|| self.span(row))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Bit, Range<u64>)> {
        let runs = self.run_ordinals.iter().enumerate();
        runs.flat_map(|(run, first)| self.rows_of(run).zip(*first..))
            .map(|(row, ordinal)| (ordinal, self.span(row)))
    }

    fn rows_of(&self, run: usize) -> Range<usize> {
        let end = self.run_rows.get(run + 1).map_or(self.ends.len(), |next| *next as usize);
        self.run_rows[run] as usize..end
    }

    fn span(&self, row: usize) -> Range<u64> {
        row.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[row]
    }

    fn push(&mut self, ordinal: Bit, end: u64) {
        let row = self.ends.len() as u32;
        let last = self.run_ordinals.last().zip(self.run_rows.last());
        assert!(
            last.is_none_or(|(first, first_row)| ordinal >= first + (row - first_row)),
            "ordinals ascend"
        );
        if last.is_none_or(|(first, first_row)| ordinal - first != row - first_row) {
            self.run_ordinals.push(ordinal);
            self.run_rows.push(row);
        }
        self.ends.push(end);
    }
}

impl DocumentsWriter {
    /// Without a file, the documents stay in memory.
    pub fn new(count: usize, file: Option<BlobFile>) -> Self {
        let places = Places { ends: Vec::with_capacity(count), ..Places::default() };
        Self { places, rows: BlobWriter::new(file), pacer: Pacer::new() }
    }

    /// For a file that already holds exactly these documents.
    pub fn complete(documents: &Documents, file: BlobFile) -> Self {
        Self { places: documents.places.clone(), ..Self::new(0, Some(file)) }
    }

    pub fn reserve(&mut self, documents: impl Iterator<Item = usize>) {
        self.rows.reserve(documents.map(|sealed| sealed + ROW_OVERHEAD_BYTES).sum());
    }

    pub fn push(&mut self, ordinal: Bit, document: &Document) -> Result<()> {
        let Document { tenant, position, change, occurred_at, previous, sealed } = document;
        let parts = [
            &tenant.0.to_le_bytes()[..],
            &position.0.to_le_bytes(),
            &[*change as u8],
            &occurred_at.micros().to_le_bytes(),
            &previous.unwrap_or_default().0.to_le_bytes(),
            sealed,
        ];
        self.rows.push_checked(&parts).map(|end| self.end_row(ordinal, end))
    }

    /// As `push`, for a row from a scan. A damaged one is passed on, and found when it is read.
    pub fn copy(&mut self, ordinal: Bit, row: &[u8]) -> Result<()> {
        self.rows.push(row).map(|end| self.end_row(ordinal, end))
    }

    pub fn finish(self) -> Result<Documents> {
        Documents::new(self.places, self.rows.finish()?)
    }

    fn end_row(&mut self, ordinal: Bit, end: u64) {
        self.pacer.quick_step();
        self.places.push(ordinal, end);
    }
}
