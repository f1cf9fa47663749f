//! What a plan found in one segment.
//!
//! A wide bitmap costs more to copy than to combine. So bitmaps are changed in place where they
//! can be, and a total and a first page take neither the last intersection nor the last differences.

use std::borrow::Cow;
use std::sync::Arc;

use roaring::{MultiOps, RoaringBitmap};

use super::Bit;

/// Below this, an intersection costs less than putting it off.
const DEFERRED_MIN: u64 = if cfg!(test) { 4 } else { 4_096 };
/// With fewer hits than this for each hole, testing the holes costs more than taking them out.
const HITS_PER_HOLE_MIN: u64 = if cfg!(test) { 1 } else { 64 };
/// So many ordinals are tested against the mask for each one wanted. Then intersecting is quicker.
const TESTS_PER_HIT: usize = if cfg!(test) { 2 } else { 32 };

/// The ordinals that are in `base`, in `mask` if there is one, and in neither `less` nor `holes`.
#[derive(Default)]
pub struct Hits<'a> {
    base: Cow<'a, RoaringBitmap>,
    mask: Option<Cow<'a, RoaringBitmap>>,
    /// A subset of `base`, so that a count can subtract it.
    less: Option<&'a RoaringBitmap>,
    /// Small sets, such as the expired and the superseded.
    holes: Vec<Arc<RoaringBitmap>>,
}

impl<'a> Hits<'a> {
    pub fn difference(base: Cow<'a, RoaringBitmap>, less: Option<&'a RoaringBitmap>) -> Self {
        debug_assert!(less.is_none_or(|less| less.is_subset(&base)));
        Self { base, less, ..Self::default() }
    }

    /// There may be none even if this is false.
    pub fn is_known_empty(&self) -> bool {
        self.base.is_empty()
    }

    /// Whether testing each costs less than a union of wide bitmaps.
    pub fn are_few(&self) -> bool {
        self.base.len() < DEFERRED_MIN
    }

    /// None is higher.
    pub fn bound(&self) -> Option<Bit> {
        self.base.max()
    }

    /// `overlap` counts what two borrowed bitmaps share.
    pub fn count(&self, overlap: impl Fn(&RoaringBitmap, &RoaringBitmap) -> u64) -> u64 {
        let masked = |all: &RoaringBitmap, is_borrowed: bool| match &self.mask {
            Some(Cow::Borrowed(mask)) if is_borrowed => overlap(all, mask),
            Some(mask) => all.intersection_len(mask),
            None => all.len(),
        };
        let count = masked(&self.base, matches!(self.base, Cow::Borrowed(_)))
            - self.less.map_or(0, |less| masked(less, true));
        if self.holes.is_empty() {
            return count;
        }
        let holes = self.holes.iter().map(|holes| &**holes & &*self.base).union();
        count - masked(&subtracted(Cow::Owned(holes), self.less), false)
    }

    pub fn and(self, other: Cow<'a, RoaringBitmap>) -> Self {
        if self.mask.is_none() && self.base.len().min(other.len()) >= DEFERRED_MIN {
            // Later steps change the base, which costs no copy if it is ours.
            return match other {
                Cow::Owned(_) if self.less.is_none() => {
                    Self { base: other, mask: Some(self.base), ..self }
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

    /// Whether `holes` is so small beside these that `with_holes` is the quickest way to leave it out.
    pub fn dwarfs(&self, holes: &RoaringBitmap) -> bool {
        self.base.len() >= DEFERRED_MIN.max(holes.len() * HITS_PER_HOLE_MIN)
    }

    pub fn with_holes(mut self, holes: Arc<RoaringBitmap>) -> Self {
        self.holes.push(holes);
        self
    }

    pub fn or(self, other: Self) -> Self {
        Self::from(match (self.into_bitmap(), other.into_bitmap()) {
            (empty, other) | (other, empty) if empty.is_empty() => other,
            (Cow::Owned(owned), other) | (other, Cow::Owned(owned)) => Cow::Owned(owned | &*other),
            (a, b) => Cow::Owned(&*a | &*b),
        })
    }

    pub fn into_bitmap(mut self) -> Cow<'a, RoaringBitmap> {
        self.settled();
        self.base
    }

    /// Does what was put off.
    pub fn settled(&mut self) -> &RoaringBitmap {
        if let Some(mask) = self.mask.take() {
            self.base = intersection(std::mem::take(&mut self.base), mask);
        }
        self.base = subtracted(std::mem::take(&mut self.base), self.less.take());
        for holes in self.holes.drain(..) {
            *self.base.to_mut() -= &*holes;
        }
        &self.base
    }

    pub fn newest(&mut self, end: Bit, count: usize) -> Vec<Bit> {
        if self.mask.is_some() || self.less.is_some() || !self.holes.is_empty() {
            let is_hit = |at: &Bit| {
                self.mask.iter().all(|mask| mask.contains(*at))
                    && !self.less.iter().any(|less| less.contains(*at))
                    && !self.holes.iter().any(|holes| holes.contains(*at))
            };
            let tested = self.base.range(..end).rev().take(count.saturating_mul(TESTS_PER_HIT));
            let found: Vec<_> = tested.filter(is_hit).take(count).collect();
            if found.len() == count {
                return found;
            }
        }
        self.settled().range(..end).rev().take(count).collect()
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
