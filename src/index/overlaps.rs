//! How many ordinals two of a segment's own bitmaps share, kept once it has been counted.
//!
//! The total of a wide search is most of its cost, and nearly always comes from the same few pairs:
//! a type, a caller's container or a mark of a column. A segment never changes, so no count goes stale.

use std::sync::OnceLock;

use quick_cache::sync::Cache;
use roaring::RoaringBitmap;

const KEPT_MAX: usize = if cfg!(test) { 8 } else { 4_096 };

/// A bitmap is known by its address.
#[derive(Default)]
pub struct Overlaps(OnceLock<Cache<[usize; 2], u64>>);

impl Overlaps {
    /// Both must belong to the same segment as this.
    pub fn count(&self, a: &RoaringBitmap, b: &RoaringBitmap) -> u64 {
        let pair = [a, b].map(|bitmap| std::ptr::from_ref(bitmap).addr());
        let kept = self.0.get_or_init(|| Cache::new(KEPT_MAX));
        kept.get(&pair).unwrap_or_else(|| {
            let count = a.intersection_len(b);
            kept.insert(pair, count);
            count
        })
    }
}
