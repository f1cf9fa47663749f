//! How many ordinals two of a segment's own bitmaps share, kept once it has been counted.
//!
//! The total of a wide search is most of its cost, and nearly always comes from the same few pairs:
//! a type, a caller's container or a mark of a column. A segment never changes, so no count goes stale.

use foldhash::HashMap;
use parking_lot::Mutex;
use roaring::RoaringBitmap;

const KEPT_MAX: usize = if cfg!(test) { 8 } else { 4_096 };

/// A bitmap is known by its address.
#[derive(Default)]
pub struct Overlaps(Mutex<HashMap<[usize; 2], u64>>);

impl Overlaps {
    /// Both must belong to the same segment as this.
    pub fn count(&self, a: &RoaringBitmap, b: &RoaringBitmap) -> u64 {
        let pair = [a, b].map(|bitmap| std::ptr::from_ref(bitmap).addr());
        if let Some(count) = self.0.lock().get(&pair) {
            return *count;
        }
        let count = a.intersection_len(b);
        let mut kept = self.0.lock();
        if kept.len() == KEPT_MAX {
            kept.clear();
        }
        kept.insert(pair, count);
        count
    }
}
