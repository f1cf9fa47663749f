//! Which segments to merge next.

use itertools::Itertools;

use super::snapshot::Part;
use crate::backend::open_files;

/// The writer merges segments below this size itself; larger ones wait for the flush.
const INLINE_WEIGHT_MAX: u64 = 512;
/// So many segments of like size become one. More would slow searches, fewer would rewrite more.
const MEMORY_FAN_IN: u64 = 4;
const DISK_FAN_IN: u64 = 8;
/// A load needs the cores, and the merge that follows it would rewrite all once more.
const BULK_FAN_IN: u64 = 32;
/// Bounds the memory of one merge.
const MERGED_PARTS_MAX: usize = 64;

/// How fast events are coming.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    Quiet,
    Steady,
    Bulk,
    /// No search reads the index yet, so only the limit of open files calls for a merge.
    Replay,
}

pub fn in_memory(parts: &[Part], flushing: &[Part]) -> Option<Vec<Part>> {
    let small = parts.iter().filter(|part| {
        part.is_in_memory() && weight(part) < INLINE_WEIGHT_MAX && !part.is_among(flushing)
    });
    full_tier(small, MEMORY_FAN_IN, 1)
}

pub fn on_disk(parts: &[Part], flush_events: u64, pace: Pace) -> Option<Vec<Part>> {
    let fan_in = match pace {
        Pace::Quiet | Pace::Steady => DISK_FAN_IN,
        Pace::Bulk => BULK_FAN_IN,
        Pace::Replay => open_files::segments_max().max(BULK_FAN_IN),
    };
    // Rewriting also takes the hashed terms of deleted tokens off the disk.
    let is_wasteful = |part: &&Part| part.live.len() * 3 < part.segment.summary.ordinals.len() * 2;
    full_tier(parts.iter(), fan_in, disk_floor(flush_events))
        .or_else(|| parts.iter().find(is_wasteful).map(|part| vec![part.clone()]))
        .or_else(|| {
            leftovers(parts, flush_events * DISK_FAN_IN.pow(2)).filter(|_| pace == Pace::Quiet)
        })
}

/// Whether there are more segments than even a bulk load leaves to the searches.
pub fn is_scattered(parts: &[Part], flush_events: u64) -> bool {
    full_tier(parts.iter(), BULK_FAN_IN, disk_floor(flush_events)).is_some()
}

fn disk_floor(flush_events: u64) -> u64 {
    (flush_events / DISK_FAN_IN).max(1)
}

/// The smallest parts, up to a total weight. The largest must grow by half, so it is seldom rewritten.
fn leftovers(parts: &[Part], total_max: u64) -> Option<Vec<Part>> {
    let ascending: Vec<_> = parts.iter().sorted_by_key(|part| weight(part)).collect();
    let fits = |count: &usize| {
        let total: u64 = ascending[..*count].iter().copied().map(weight).sum();
        total <= total_max && 2 * total >= 3 * weight(ascending[count - 1])
    };
    let count = (2..=ascending.len()).rfind(fits)?;
    Some(ascending.into_iter().take(count).cloned().collect())
}

fn weight(part: &Part) -> u64 {
    part.live.len().max(part.segment.summary.receipt_count)
}

/// The smallest group of `fan_in` or more parts of like size. All below `floor` are alike.
fn full_tier<'a>(
    parts: impl Iterator<Item = &'a Part>,
    fan_in: u64,
    floor: u64,
) -> Option<Vec<Part>> {
    let tiers = parts.into_group_map_by(|part| (weight(part) / floor).max(1).ilog(fan_in));
    let full = tiers.into_iter().filter(|(_, parts)| parts.len() as u64 >= fan_in);
    let (_, parts) = full.min_by_key(|(tier, _)| *tier)?;
    Some(parts.into_iter().take(MERGED_PARTS_MAX).cloned().collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::build::from_postings;

    #[test]
    fn a_replay_merges_only_to_spare_open_files_and_no_merge_takes_all_that_it_left() {
        let merged = |count: u64, pace| {
            let parts = vec![Part::new(from_postings(Vec::new()).unwrap()); count as usize];
            on_disk(&parts, 50_000, pace).map(|sources| sources.len())
        };
        let most = open_files::segments_max() - 1;
        assert_eq!([merged(most, Pace::Replay), merged(31, Pace::Bulk)], [None, None]);
        assert_eq!([merged(most + 1, Pace::Replay), merged(most, Pace::Bulk)], [Some(64); 2]);
    }
}
