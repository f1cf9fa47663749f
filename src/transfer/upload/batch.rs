//! Cuts rows into batches that fit one call.

use anyhow::Result;

use super::{EventRow, Row, RowPlace};
use crate::domain::limits::EVENTS_MAX;

/// Most batches of this size fit one log message; one that does not is halved.
const BATCH_BYTES: usize = 1 << 20;

pub struct UploadBatch<T> {
    pub entries: Vec<EventRow<T>>,
    pub bad: Vec<(RowPlace, String)>,
    pub skipped: u64,
    /// Whether the file goes on being readable after these rows.
    pub read: Result<()>,
}

impl<T> UploadBatch<T> {
    pub fn rows(&self) -> u64 {
        (self.entries.len() + self.bad.len()) as u64 + self.skipped
    }
}

/// Ends with the first error, if there is one.
pub fn next_batch<T>(rows: &mut impl Iterator<Item = Result<Row<T>>>) -> Option<UploadBatch<T>> {
    let mut batch = UploadBatch { entries: Vec::new(), bad: Vec::new(), skipped: 0, read: Ok(()) };
    let mut bytes = 0;
    while batch.rows() < EVENTS_MAX as u64
        && bytes < BATCH_BYTES
        && batch.read.is_ok()
        && let Some(row) = rows.next()
    {
        match row {
            Ok(Row::Event(entry)) => {
                bytes += entry.event.len();
                batch.entries.push(entry);
            }
            Ok(Row::Bad(place, cause)) => batch.bad.push((place, cause)),
            Ok(Row::Skipped) => batch.skipped += 1,
            Err(error) => batch.read = Err(error),
        }
    }
    (batch.rows() > 0 || batch.read.is_err()).then_some(batch)
}
