//! Which segments to merge next.

use itertools::Itertools;

use super::snapshot::Part;

/// The writer merges segments below this size itself; larger ones wait for the flush.
const INLINE_WEIGHT_MAX: u64 = 512;
/// So many segments of like size become one. More would slow searches, fewer would rewrite more.
const MEMORY_FAN_IN: u64 = 4;
const DISK_FAN_IN: u64 = 8;
/// A load or a replay needs the cores, and the merge that follows it would rewrite all once more.
const BULK_FAN_IN: u64 = 32;

/// How fast events are coming.
#[derive(Clone, Copy, PartialEq)]
pub enum Pace {
    Quiet,
    Steady,
    Bulk,
}

pub fn in_memory(parts: &[Part], flushing: &[Part]) -> Option<Vec<Part>> {
    let small = parts.iter().filter(|part| {
        part.is_in_memory() && weight(part) < INLINE_WEIGHT_MAX && !part.is_among(flushing)
    });
    full_tier(small, MEMORY_FAN_IN, 1)
}

pub fn on_disk(parts: &[Part], flush_events: u64, pace: Pace) -> Option<Vec<Part>> {
    let fan_in = if pace == Pace::Bulk { BULK_FAN_IN } else { DISK_FAN_IN };
    // Rewriting also takes the hashed terms of deleted tokens off the disk.
    let is_wasteful = |part: &&Part| part.live.len() * 3 < part.segment.summary.ordinals.len() * 2;
    full_tier(parts.iter(), fan_in, (flush_events / DISK_FAN_IN).max(1))
        .or_else(|| parts.iter().find(is_wasteful).map(|part| vec![part.clone()]))
        .or_else(|| {
            leftovers(parts, flush_events * DISK_FAN_IN.pow(2)).filter(|_| pace == Pace::Quiet)
        })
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
    full.min_by_key(|(tier, _)| *tier).map(|(_, parts)| parts.into_iter().cloned().collect())
}
