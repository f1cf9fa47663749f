//! What a plan found, segment by segment.
//!
//! A total and a first page need no union of the segments' bitmaps, and so no copy of them.

use std::borrow::Cow;

use itertools::Itertools;
use roaring::{MultiOps, RoaringBitmap};

use crate::domain::Ordinal;

/// No ordinal is in two of them.
pub struct Matches<'a>(pub(super) Vec<Cow<'a, RoaringBitmap>>);

impl Matches<'_> {
    pub fn count(&self) -> u64 {
        self.0.iter().map(|found| found.len()).sum()
    }

    /// Those below `before`, newest first, without the first `skip`.
    pub fn newest(&self, before: Ordinal, skip: u64) -> impl Iterator<Item = Ordinal> {
        let end = self.end_after_skipping(before, skip);
        self.0.iter().map(|found| found.range(..end).rev()).kmerge_by(|a, b| a > b)
    }

    pub fn into_bitmap(self) -> RoaringBitmap {
        self.0.into_iter().map(Cow::into_owned).union()
    }

    /// Bisects, so that a deep page costs about as much as the first.
    fn end_after_skipping(&self, before: Ordinal, skip: u64) -> Ordinal {
        if skip == 0 {
            return before;
        }
        let below = |end| self.0.iter().map(|found| found.range_cardinality(..end)).sum::<u64>();
        let wanted = below(before).saturating_sub(skip);
        let (mut low, mut high) = (0, before);
        while low < high {
            let middle = low.midpoint(high);
            if below(middle) < wanted { low = middle + 1 } else { high = middle }
        }
        low
    }
}
