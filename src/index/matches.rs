//! What a plan found, segment by segment.
//!
//! A wide bitmap costs more to copy than to combine. So bitmaps are changed in place where they
//! can be, and a total and a first page take neither the last intersection nor a union of segments.

use std::borrow::Cow;
use std::cmp::Reverse;

use itertools::Itertools;
use roaring::{MultiOps, RoaringBitmap};

use super::segment::Segment;
use crate::domain::Ordinal;

/// Below this, an intersection costs less than putting it off.
const DEFERRED_MIN: u64 = if cfg!(test) { 4 } else { 4_096 };
/// So many ordinals are tested against the mask for each one wanted. Then intersecting is quicker.
const TESTS_PER_HIT: usize = if cfg!(test) { 2 } else { 32 };

/// No ordinal is in two of them.
pub struct Matches<'a> {
    count: u64,
    segments: Vec<(&'a Segment, Hits<'a>)>,
}

/// The ordinals of one segment that are in `base`, in `mask` if there is one, and not in `less`.
#[derive(Default)]
pub struct Hits<'a> {
    base: Cow<'a, RoaringBitmap>,
    mask: Option<Cow<'a, RoaringBitmap>>,
    /// A subset of `base`, so that a count can subtract it.
    less: Option<&'a RoaringBitmap>,
}

impl<'a> Matches<'a> {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Up to `count` of those below `before`, newest first, without the first `skip`.
    pub fn newest(&mut self, before: Ordinal, skip: u64, count: usize) -> Vec<Ordinal> {
        let end = if skip == 0 { before } else { self.end_after_skipping(before, skip) };
        // Most segments hold ordinals of their own age, so the older ones are seldom reached.
        self.segments.sort_by_key(|(_, hits)| Reverse(hits.base.max()));
        let mut newest = Vec::new();
        for (_, hits) in &mut self.segments {
            if newest.len() == count && hits.base.max() < newest.last().copied() {
                break;
            }
            let found = hits.newest(end, count);
            newest = newest.into_iter().merge_by(found, |a, b| a > b).take(count).collect();
        }
        newest
    }

    pub fn into_bitmap(self) -> RoaringBitmap {
        self.segments.into_iter().map(|(_, hits)| hits.into_bitmap().into_owned()).union()
    }

    pub(super) fn by_segment(&mut self) -> impl Iterator<Item = (&'a Segment, &RoaringBitmap)> {
        self.segments.iter_mut().map(|(segment, hits)| {
            hits.apply_mask();
            (*segment, &*hits.base)
        })
    }

    /// Bisects, so that a deep page costs about as much as the first.
    fn end_after_skipping(&mut self, before: Ordinal, skip: u64) -> Ordinal {
        self.segments.iter_mut().for_each(|(_, hits)| hits.apply_mask());
        let below = |end| -> u64 {
            self.segments.iter().map(|(_, hits)| hits.base.range_cardinality(..end)).sum()
        };
        let wanted = below(before).saturating_sub(skip);
        let (mut low, mut high) = (0, before);
        while low < high {
            let middle = low.midpoint(high);
            if below(middle) < wanted { low = middle + 1 } else { high = middle }
        }
        low
    }
}

impl<'a> FromIterator<(&'a Segment, Hits<'a>)> for Matches<'a> {
    fn from_iter<I: IntoIterator<Item = (&'a Segment, Hits<'a>)>>(all: I) -> Self {
        let mut matches = Self { count: 0, segments: Vec::new() };
        for (segment, hits) in all {
            let masked = |all: &RoaringBitmap| {
                hits.mask.as_ref().map_or_else(|| all.len(), |mask| all.intersection_len(mask))
            };
            let count = masked(&hits.base) - hits.less.map_or(0, masked);
            matches.count += count;
            matches.segments.extend((count > 0).then_some((segment, hits)));
        }
        matches
    }
}

impl<'a> Hits<'a> {
    /// `less` must be a subset of `base`.
    pub fn difference(base: Cow<'a, RoaringBitmap>, less: Option<&'a RoaringBitmap>) -> Self {
        Self { base, mask: None, less }
    }

    /// There may be none even if this is false.
    pub fn is_known_empty(&self) -> bool {
        self.base.is_empty()
    }

    pub fn and(self, other: Cow<'a, RoaringBitmap>) -> Self {
        if self.mask.is_none() && self.base.len().min(other.len()) >= DEFERRED_MIN {
            // Later steps change the base, which costs no copy if it is ours.
            return match other {
                Cow::Owned(_) if self.less.is_none() => {
                    Self { base: other, mask: Some(self.base), less: None }
                }
                _ => Self { mask: Some(other), ..self },
            };
        }
        Self { base: subtracted(intersection(self.base, other), self.less), less: None, ..self }
    }

    pub fn without(self, other: &RoaringBitmap) -> Self {
        if other.is_empty() {
            return self;
        }
        Self { base: subtracted(subtracted(self.base, self.less), Some(other)), less: None, ..self }
    }

    pub fn or(self, other: Self) -> Self {
        Self::from(match (self.into_bitmap(), other.into_bitmap()) {
            (empty, other) | (other, empty) if empty.is_empty() => other,
            (Cow::Owned(owned), other) | (other, Cow::Owned(owned)) => Cow::Owned(owned | &*other),
            (a, b) => Cow::Owned(&*a | &*b),
        })
    }

    pub fn into_bitmap(mut self) -> Cow<'a, RoaringBitmap> {
        self.apply_mask();
        self.base
    }

    fn apply_mask(&mut self) {
        if let Some(mask) = self.mask.take() {
            self.base = intersection(std::mem::take(&mut self.base), mask);
        }
        self.base = subtracted(std::mem::take(&mut self.base), self.less.take());
    }

    fn newest(&mut self, end: Ordinal, count: usize) -> Vec<Ordinal> {
        if self.mask.is_some() || self.less.is_some() {
            let is_hit = |at: &Ordinal| {
                self.mask.iter().all(|mask| mask.contains(*at))
                    && !self.less.iter().any(|less| less.contains(*at))
            };
            let tested = self.base.range(..end).rev().take(count.saturating_mul(TESTS_PER_HIT));
            let found: Vec<_> = tested.filter(is_hit).take(count).collect();
            if found.len() == count {
                return found;
            }
        }
        self.apply_mask();
        self.base.range(..end).rev().take(count).collect()
    }
}

impl<'a> From<Cow<'a, RoaringBitmap>> for Hits<'a> {
    fn from(base: Cow<'a, RoaringBitmap>) -> Self {
        Self::difference(base, None)
    }
}

impl From<RoaringBitmap> for Hits<'_> {
    fn from(base: RoaringBitmap) -> Self {
        Cow::<RoaringBitmap>::Owned(base).into()
    }
}

fn subtracted<'a>(
    all: Cow<'a, RoaringBitmap>,
    less: Option<&RoaringBitmap>,
) -> Cow<'a, RoaringBitmap> {
    match less {
        Some(less) => Cow::Owned(all.into_owned() - less),
        None => all,
    }
}

fn intersection<'a>(
    a: Cow<'a, RoaringBitmap>,
    b: Cow<'a, RoaringBitmap>,
) -> Cow<'a, RoaringBitmap> {
    Cow::Owned(match (a, b) {
        (Cow::Owned(owned), other) | (other, Cow::Owned(owned)) => owned & &*other,
        (a, b) => &*a & &*b,
    })
}
