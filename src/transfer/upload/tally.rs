//! Counts what became of the rows.

use std::fmt::Display;

use super::RowPlace;
use crate::protocol::published::EventStatus;

#[derive(Default)]
pub struct UploadTally {
    pub(super) summary: Summary,
    /// Those of the current batch.
    pub(super) refusals: Vec<(RowPlace, String)>,
}

#[derive(Default)]
pub struct Summary {
    pub applied: u64,
    pub duplicates: u64,
    pub refused: u64,
    pub skipped: u64,
}

impl UploadTally {
    pub fn count(&mut self, status: EventStatus) {
        match status {
            EventStatus::Applied => self.summary.applied += 1,
            EventStatus::Duplicate => self.summary.duplicates += 1,
        }
    }

    pub fn refuse(&mut self, place: RowPlace, cause: impl Display) {
        self.summary.refused += 1;
        self.refusals.push((place, cause.to_string()));
    }
}
