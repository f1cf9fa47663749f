//! One range field of one segment, in memory. It is in order of value, and newest first among equals.
//!
//! A range is a slice of it. Bitmaps of everything before certain marks are kept, so a wide range
//! costs one difference of two bitmaps, and a few ordinals between each bound and its nearest mark.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, OnceLock};

use itertools::{Itertools, chain};
use jiff::tz::Offset;
use parking_lot::Mutex;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use super::months::Months;
use super::{Bit, packed};
use crate::backend::background::Pacer;
use crate::budget;
use crate::domain::{Month, Result, Timestamp};

/// Each mark costs up to a bit per entity of the segment, so 128 add at most 16 bytes per entity.
const MARKS_MAX: usize = 128;
const MARK_SPACING_MIN: usize = if cfg!(test) { 4 } else { 256 };

#[derive(Default, Serialize, Deserialize)]
pub struct Column {
    #[serde(with = "packed")]
    values: Vec<i64>,
    #[serde(with = "packed")]
    ordinals: Vec<Bit>,
    /// Places in the column, from 0 to its length, each with the ordinals before it.
    #[serde(skip)]
    marks: OnceLock<Vec<(usize, RoaringBitmap)>>,
    /// Made by the first count.
    #[serde(skip)]
    months: OnceLock<Months>,
    /// The last answer of `passed`, and how many entries it has.
    #[serde(skip)]
    passed: Mutex<(usize, Arc<RoaringBitmap>)>,
}

impl Column {
    pub fn new(mut entries: Vec<(Bit, i64)>) -> Self {
        // This sort merges the sorted runs that other columns give.
        let mut pacer = Pacer::new();
        entries.sort_by(|a, b| {
            pacer.quick_step();
            (a.1, Reverse(a.0)).cmp(&(b.1, Reverse(b.0)))
        });
        let (ordinals, values) = entries.into_iter().unzip();
        Self { values, ordinals, ..Self::default() }
    }

    pub fn entries(&self) -> impl Iterator<Item = (Bit, i64)> {
        self.ordinals.iter().copied().zip(self.values.iter().copied())
    }

    /// The entries within the range are those of the first bitmap, less any of the second.
    pub fn within(
        &self,
        range: &RangeInclusive<i64>,
    ) -> (Cow<'_, RoaringBitmap>, Option<&RoaringBitmap>) {
        let start = self.values.partition_point(|value| value < range.start());
        let places = start..self.count_up_to(*range.end()).max(start);
        if places.len() > self.spacing()
            && let [(start, before), (end, through)] =
                [places.start, places.end].map(|at| self.nearest_mark(at))
            && (*start..*end) == places
        {
            return (Cow::Borrowed(through), Some(before).filter(|_| *start > 0));
        }
        (Cow::Owned(self.slice(places)), None)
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

    /// Every ordinal that has a value.
    pub fn valued(&self) -> &RoaringBitmap {
        let marks = self.marks();
        &marks[marks.len() - 1].1
    }

    /// How many of `wanted` lie in each month. It goes through them or through the others, whichever are fewer.
    pub fn by_month(
        &self,
        wanted: &RoaringBitmap,
        month_of: fn(i64) -> Month,
    ) -> Result<Vec<(Month, u64)>> {
        let months =
            self.months.get_or_init(|| Months::new(&self.values, &self.ordinals, month_of));
        let (valued, count) = (self.valued(), self.valued().intersection_len(wanted));
        budget::work(count.min(valued.len() - count) as usize / 16)?;
        Ok(match count * 2 < valued.len() {
            true => months.among(&(wanted & valued)).collect(),
            false => months.without(&(valued - wanted)).collect(),
        })
    }

    /// The first `count` entries that are among `wanted` and come after the entry `after`.
    pub fn sorted(
        &self,
        wanted: &RoaringBitmap,
        is_descending: bool,
        after: Option<(Bit, i64)>,
        count: usize,
    ) -> Result<Vec<(Bit, i64)>> {
        let (ties, beyond) = self.places_after(after, is_descending);
        let mut found = Vec::new();
        let mut take = |places: Range<usize>| {
            let hits = places.filter(|place| wanted.contains(self.ordinals[*place]));
            let entries = hits.map(|place| (self.ordinals[place], self.values[place]));
            found.extend(entries.take(count - found.len()));
            found.len() == count
        };
        budget::work(ties.len() >> 8)?;
        let mut is_full = take(ties);
        let mut spans: Vec<_> = self.marks().iter().tuple_windows().collect();
        if is_descending {
            spans.reverse();
        }
        for ((start, before), (end, through)) in spans {
            let span = beyond.start.max(*start)..beyond.end.min(*end);
            if is_full || span.is_empty() {
                continue;
            }
            // Few matches lie far apart, and two counts pass over a span that has none.
            budget::work(1 + (span.len() >> 8))?;
            if through.intersection_len(wanted) == before.intersection_len(wanted) {
                continue;
            }
            is_full = match is_descending {
                false => take(span),
                true => self.equal_runs_backwards(span).any(&mut take),
            };
        }
        Ok(found)
    }

    pub fn is_ready(&self) -> bool {
        self.marks.get().is_some()
    }

    /// Spares the first wide search that work.
    pub fn make_ready(&self) {
        self.marks();
    }

    /// The rest of the entries with the same value, and those with the values that follow.
    fn places_after(
        &self,
        after: Option<(Bit, i64)>,
        is_descending: bool,
    ) -> (Range<usize>, Range<usize>) {
        let Some((ordinal, value)) = after else { return (0..0, 0..self.values.len()) };
        let (start, end) = (self.values.partition_point(|it| *it < value), self.count_up_to(value));
        let next = start + self.ordinals[start..end].partition_point(|it| *it >= ordinal);
        (next..end, if is_descending { 0..start } else { end..self.values.len() })
    }

    fn equal_runs_backwards(&self, places: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let runs = self.values[places.clone()].chunk_by(i64::eq).rev();
        runs.scan(places.end, |end, run| {
            *end -= run.len();
            Some(*end..*end + run.len())
        })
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
        let steps = self.values.iter().step_by(self.spacing()).chain(self.values.last());
        let bounds = steps.tuple_windows().map(|(low, high)| roundest(*low, *high));
        let places = bounds.map(|bound| self.values.partition_point(|value| *value < bound));
        let mut marks = vec![(0, RoaringBitmap::new())];
        for (start, end) in chain!([0], places, [self.values.len()]).dedup().tuple_windows() {
            let through = &marks[marks.len() - 1].1 | bitmap_of(self.ordinals[start..end].to_vec());
            marks.push((end, through));
        }
        marks
    }

    fn spacing(&self) -> usize {
        self.values.len().div_ceil(MARKS_MAX).max(MARK_SPACING_MIN)
    }
}

/// The value above `low` and up to `high` at which a range is likeliest to start: for times, the
/// start of a year, or else of a month or a day.
fn roundest(low: i64, high: i64) -> i64 {
    let day = Timestamp::from_micros(high).civil().start_of_day();
    let starts = [day.first_of_year(), day.first_of_month(), day].into_iter();
    let starts = starts.filter_map(|start| Timestamp::from_civil(start, Offset::UTC));
    starts.map(Timestamp::micros).find(|start| (low + 1..=high).contains(start)).unwrap_or(high)
}

/// Quicker than collecting, which inserts one by one.
pub fn bitmap_of(mut ordinals: Vec<Bit>) -> RoaringBitmap {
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
                let (through, before) = column.within(&(low..=high));
                let found = &*through - before.cloned().unwrap_or_default();
                assert_eq!(found, inside.map(|entry| entry.0).collect());
            }
        }
    }
}
