//! One range field of one segment, in memory.
//!
//! Values are cut into buckets of about equal size. A bound then costs one
//! ready-made bitmap of the buckets below it, and a pass over the bucket that it splits.

use std::ops::{Range, RangeInclusive};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};

use crate::domain::Ordinal;

/// Each bucket costs up to a bit per value of the column, so 64 add at most 8 bytes per value.
const BUCKETS_MAX: usize = 64;
const BUCKET_VALUES_MIN: usize = if cfg!(test) { 4 } else { 256 };

#[derive(Default, Serialize, Deserialize)]
pub struct Column {
    /// In ascending order of value.
    buckets: Vec<Bucket>,
    /// At each index, the union of the buckets before it.
    #[serde(skip)]
    below: OnceLock<Vec<RoaringBitmap>>,
    /// The last answer of `passed`, and the times for which it holds.
    #[serde(skip)]
    passed: Mutex<Option<(Range<i64>, Arc<RoaringBitmap>)>>,
}

/// In ascending order of ordinal, which is the quick way into a bitmap.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Bucket {
    min: i64,
    max: i64,
    ordinals: Vec<Ordinal>,
    values: Vec<i64>,
}

impl Column {
    pub fn new(mut entries: Vec<(Ordinal, i64)>) -> Self {
        entries.sort_unstable();
        let mut sorted: Vec<i64> = entries.iter().map(|(_, value)| *value).collect();
        sorted.sort_unstable();
        let step = sorted.len().div_ceil(BUCKETS_MAX).max(BUCKET_VALUES_MIN);
        let mut starts: Vec<i64> = sorted.into_iter().step_by(step).collect();
        starts.dedup();
        let mut buckets: Vec<_> =
            starts.iter().map(|&min| Bucket { min, max: min, ..Bucket::default() }).collect();
        for (ordinal, value) in entries {
            let bucket = &mut buckets[starts.partition_point(|start| *start <= value) - 1];
            bucket.max = bucket.max.max(value);
            bucket.ordinals.push(ordinal);
            bucket.values.push(value);
        }
        for bucket in &mut buckets {
            bucket.ordinals.shrink_to_fit();
            bucket.values.shrink_to_fit();
        }
        Self { buckets, ..Self::default() }
    }

    pub fn entries(&self) -> impl Iterator<Item = (Ordinal, i64)> {
        self.buckets.iter().flat_map(Bucket::entries)
    }

    pub fn within(&self, range: &RangeInclusive<i64>) -> RoaringBitmap {
        let upper = self.at_most(*range.end());
        match range.start().checked_sub(1) {
            Some(before) if !upper.is_empty() => upper - self.at_most(before),
            _ => upper,
        }
    }

    /// The entries whose time has come. The answer is kept until the clock reaches the next one.
    pub fn passed(&self, now: i64) -> Arc<RoaringBitmap> {
        let mut kept = self.passed.lock();
        if let Some((_, passed)) = kept.as_ref().filter(|(times, _)| times.contains(&now)) {
            return Arc::clone(passed);
        }
        let split = self.buckets.iter().find(|bucket| bucket.max > now);
        let next = split
            .and_then(|bucket| bucket.values.iter().copied().filter(|value| *value > now).min());
        // Threads read the clock before they get here, so times arrive slightly out of order.
        let last = self.buckets.iter().rfind(|bucket| bucket.min <= now);
        let last = last
            .and_then(|bucket| bucket.values.iter().copied().filter(|value| *value <= now).max());
        let times = last.unwrap_or(i64::MIN)..next.unwrap_or(i64::MAX);
        Arc::clone(&kept.insert((times, Arc::new(self.at_most(now)))).1)
    }

    fn at_most(&self, bound: i64) -> RoaringBitmap {
        let whole = self.buckets.partition_point(|bucket| bucket.max <= bound);
        let below = &self.below.get_or_init(|| self.unions())[whole];
        match self.buckets.get(whole).filter(|bucket| bucket.min <= bound) {
            Some(split) => {
                let inside = split.entries().filter(|(_, value)| *value <= bound);
                below | ascending(inside.map(|(ordinal, _)| ordinal))
            }
            None => below.clone(),
        }
    }

    fn unions(&self) -> Vec<RoaringBitmap> {
        let mut unions = vec![RoaringBitmap::new()];
        for (at, bucket) in self.buckets.iter().enumerate() {
            unions.push(&unions[at] | ascending(bucket.ordinals.iter().copied()));
        }
        unions
    }
}

fn ascending(ordinals: impl Iterator<Item = Ordinal>) -> RoaringBitmap {
    RoaringBitmap::from_sorted_iter(ordinals).expect("a bucket holds each ordinal once, in order")
}

impl Bucket {
    fn entries(&self) -> impl Iterator<Item = (Ordinal, i64)> {
        self.ordinals.iter().copied().zip(self.values.iter().copied())
    }
}
