//! One range field of one segment, in memory and in order of value.
//!
//! A range is a slice of it. Bitmaps of everything before certain marks are kept, so a wide range
//! costs one difference of two bitmaps, and a few ordinals between each bound and its nearest mark.

use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, OnceLock};

use itertools::Itertools;
use parking_lot::Mutex;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use crate::domain::Ordinal;

/// Each mark costs up to a bit per entity of the segment, so 128 add at most 16 bytes per entity.
const MARKS_MAX: usize = 128;
const MARK_SPACING_MIN: usize = if cfg!(test) { 4 } else { 256 };

#[derive(Default, Serialize, Deserialize)]
pub struct Column {
    values: Vec<i64>,
    ordinals: Vec<Ordinal>,
    /// Places in the column, from 0 to its length, each with the ordinals before it.
    #[serde(skip)]
    marks: OnceLock<Vec<(usize, RoaringBitmap)>>,
    /// The last answer of `passed`, and how many entries it has.
    #[serde(skip)]
    passed: Mutex<(usize, Arc<RoaringBitmap>)>,
}

impl Column {
    pub fn new(mut entries: Vec<(Ordinal, i64)>) -> Self {
        // This sort merges the sorted runs that other columns give.
        entries.sort_by_key(|(_, value)| *value);
        let (ordinals, values) = entries.into_iter().unzip();
        Self { values, ordinals, ..Self::default() }
    }

    pub fn entries(&self) -> impl Iterator<Item = (Ordinal, i64)> {
        self.ordinals.iter().copied().zip(self.values.iter().copied())
    }

    pub fn within(&self, range: &RangeInclusive<i64>) -> RoaringBitmap {
        let start = self.values.partition_point(|value| value < range.start());
        self.slice(start..self.count_up_to(*range.end()).max(start))
    }

    /// The entries whose time has come, if any. The answer is kept until the clock reaches the next.
    pub fn passed(&self, now: i64) -> Option<Arc<RoaringBitmap>> {
        let count = Some(self.count_up_to(now)).filter(|count| *count > 0)?;
        let (kept_count, kept) = self.passed.lock().clone();
        if kept_count == count {
            return Some(kept);
        }
        let passed = Arc::new(self.slice(0..count));
        *self.passed.lock() = (count, Arc::clone(&passed));
        Some(passed)
    }

    /// Spares the first wide search that work.
    pub fn make_ready(&self) {
        self.marks();
    }

    fn count_up_to(&self, bound: i64) -> usize {
        self.values.partition_point(|value| *value <= bound)
    }

    fn slice(&self, places: Range<usize>) -> RoaringBitmap {
        if places.len() <= self.spacing() {
            return bitmap_of(self.ordinals[places].to_vec());
        }
        let ((start, before), (end, through)) =
            (self.nearest_mark(places.start), self.nearest_mark(places.end));
        let mut found = if before.is_empty() { through.clone() } else { through - before };
        // Only the ordinals between a bound and its mark can be on the wrong side.
        for (mark, bound) in [(*start, places.start), (*end, places.end)] {
            for place in mark.min(bound)..mark.max(bound) {
                match places.contains(&place) {
                    true => found.insert(self.ordinals[place]),
                    false => found.remove(self.ordinals[place]),
                };
            }
        }
        found
    }

    fn nearest_mark(&self, place: usize) -> &(usize, RoaringBitmap) {
        let marks = self.marks();
        let after = marks.partition_point(|(mark, _)| *mark < place);
        let (low, high) = (&marks[after.saturating_sub(1)], &marks[after]);
        if place - low.0 < high.0 - place { low } else { high }
    }

    fn marks(&self) -> &[(usize, RoaringBitmap)] {
        self.marks.get_or_init(|| self.make_marks())
    }

    fn make_marks(&self) -> Vec<(usize, RoaringBitmap)> {
        // A bound never falls among equal values, so a mark is of most use where a value starts.
        let steps = self.values.iter().step_by(self.spacing());
        let places = steps.map(|step| self.values.partition_point(|value| value < step));
        let mut marks = vec![(0, RoaringBitmap::new())];
        for (start, end) in places.chain([self.values.len()]).dedup().tuple_windows() {
            let through = &marks[marks.len() - 1].1 | bitmap_of(self.ordinals[start..end].to_vec());
            marks.push((end, through));
        }
        marks
    }

    fn spacing(&self) -> usize {
        self.values.len().div_ceil(MARKS_MAX).max(MARK_SPACING_MIN)
    }
}

/// Quicker than collecting, which inserts one by one.
pub fn bitmap_of(mut ordinals: Vec<Ordinal>) -> RoaringBitmap {
    ordinals.sort_unstable();
    RoaringBitmap::from_sorted_iter(ordinals.into_iter().dedup()).expect("they were just sorted")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_gives_the_entries_within_it() {
        for distinct in [1, 3, 20, 61] {
            let entries = (0..90).map(|n| (n * 1_000, i64::from(n * n * 7 % 97 % distinct)));
            let column = Column::new(entries.clone().collect());
            for (low, high) in (-1..=62).cartesian_product(-1..=62) {
                let inside = entries.clone().filter(|(_, value)| (low..=high).contains(value));
                assert_eq!(column.within(&(low..=high)), inside.map(|entry| entry.0).collect());
            }
        }
    }
}
