//! Going on from a log that is older than its keys, after a restore or an accepted loss.

use bytes::Bytes;
use itertools::Itertools;
use roaring::RoaringBitmap;

use crate::domain::{Change, Ordinal, Result, Timestamp};
use crate::log::{Chain, Commit, Entry, Head};

/// Fits the smallest payload that a vault works with.
const DELETES_PER_COMMIT: usize = 4_000;

/// Commits the deletes that the keys imply, and moves past every key that the lost history may have used.
/// No later commit of that history can follow these. They depend only on the arguments, so a second run makes the same.
///
/// `append` stores a message after a sequence. This gives the new head.
pub async fn start_epoch(
    chain: &Chain,
    mut head: Head,
    erased: &RoaringBitmap,
    next_ordinal: Ordinal,
    recorded_at: Timestamp,
    append: impl AsyncFn(u64, Bytes) -> Result<()>,
) -> Result<Head> {
    let deletions = erased.iter().map(|ordinal| Entry::bare(0, ordinal, Change::Lost, recorded_at));
    let groups: Vec<Vec<Entry>> =
        deletions.chunks(DELETES_PER_COMMIT).into_iter().map(Iterator::collect).collect();
    for entries in std::iter::once(Vec::new()).chain(groups) {
        let (message, next) = chain.link(
            &head,
            &Commit { recorded_at, next_ordinal, inbox_sequence: head.inbox_sequence, entries },
        )?;
        append(head.sequence, message).await?;
        head = next;
    }
    Ok(head)
}

pub fn deleted_by(commit: &Commit) -> impl Iterator<Item = Ordinal> {
    commit.entries.iter().filter(|entry| entry.sealed.is_none()).map(|entry| entry.ordinal)
}
