//! What a plan found, segment by segment. A total and a first page take no union of those.

use std::cmp::Reverse;

use itertools::Itertools;
use roaring::{MultiOps, RoaringBitmap};

use super::Bit;
use super::hits::Hits;
use super::segment::Segment;
use crate::domain::{Ordinal, Ordinals};

/// No ordinal is in two of them.
#[derive(Default)]
pub struct Matches<'a> {
    count: u64,
    segments: Vec<(&'a Segment, Hits<'a>)>,
}

impl<'a> Matches<'a> {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Up to `count` of those below `before`, newest first, without the first `skip`.
    pub fn newest(&mut self, before: Ordinal, skip: u64, count: usize) -> Vec<Ordinal> {
        let end = if skip == 0 { before.0 } else { self.end_after_skipping(before.0, skip) };
        // Most segments hold ordinals of their own age, so the older ones are seldom reached.
        self.segments.sort_by_key(|(_, hits)| Reverse(hits.bound()));
        let mut newest = Vec::new();
        for (_, hits) in &mut self.segments {
            if newest.len() == count && hits.bound() < newest.last().copied() {
                break;
            }
            let found = hits.newest(end, count);
            newest = newest.into_iter().merge_by(found, |a, b| a > b).take(count).collect();
        }
        newest.into_iter().map(Ordinal).collect()
    }

    pub fn into_ordinals(self) -> Ordinals {
        self.segments.into_iter().map(|(_, hits)| hits.into_bitmap().into_owned()).union().into()
    }

    pub(super) fn by_segment(&mut self) -> impl Iterator<Item = (&'a Segment, &RoaringBitmap)> {
        self.segments.iter_mut().map(|(segment, hits)| (*segment, hits.settled()))
    }

    pub(super) fn add(&mut self, segment: &'a Segment, hits: Hits<'a>, count: u64) {
        self.count += count;
        self.segments.extend((count > 0).then_some((segment, hits)));
    }

    /// Bisects, so that a deep page costs about as much as the first.
    fn end_after_skipping(&mut self, before: Bit, skip: u64) -> Bit {
        let all: Vec<_> = self.by_segment().map(|(_, hits)| hits).collect();
        let below = |end| -> u64 { all.iter().map(|hits| hits.range_cardinality(..end)).sum() };
        let wanted = below(before).saturating_sub(skip);
        let (mut low, mut high) = (0, before);
        while low < high {
            let middle = low.midpoint(high);
            if below(middle) < wanted { low = middle + 1 } else { high = middle }
        }
        low
    }
}
