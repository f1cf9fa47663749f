//! Counts what became of the rows.

use std::fmt::Display;

use super::Place;
use crate::protocol::published::EventStatus;

#[derive(Default)]
pub struct Tally {
    pub(super) summary: Summary,
    /// Those of the current batch.
    pub(super) refusals: Vec<(Place, String)>,
}

#[derive(Default)]
pub struct Summary {
    pub applied: u64,
    pub duplicates: u64,
    pub refused: u64,
    pub skipped: u64,
}

impl Tally {
    pub fn count(&mut self, status: EventStatus) {
        match status {
            EventStatus::Applied => self.summary.applied += 1,
            EventStatus::Duplicate => self.summary.duplicates += 1,
        }
    }

    pub fn refuse(&mut self, place: Place, cause: impl Display) {
        self.summary.refused += 1;
        self.refusals.push((place, cause.to_string()));
    }
}
