//! Going on from a log that is older than its keys, after a restore or an accepted loss.

use bytes::Bytes;

use crate::domain::{Ordinal, Result, Sequence, Timestamp};
use crate::format::{Commit, Entry, Recycling};
use crate::keys::KeyRing;
use crate::log::{Chain, Head};

/// Fits the smallest payload that a vault works with.
const COMMIT_BYTES: usize = 100_000;

/// Commits the amendments, and moves past every key that the lost history may have used.
/// No later commit of that history can follow these. They depend only on the arguments, so a second run makes the same.
///
/// `append` stores a message after a sequence. This gives the new head.
pub async fn start_epoch(
    keys: &KeyRing,
    mut head: Head,
    amendments: Vec<Vec<Entry>>,
    next_ordinal: Ordinal,
    recorded_at: Timestamp,
    append: impl AsyncFn(Sequence, Bytes) -> Result<()>,
) -> Result<Head> {
    let (mut commits, mut room) = (vec![Vec::new()], 0);
    for group in amendments {
        let bytes = Chain::bytes_max(&group);
        match commits.last_mut().filter(|_| bytes <= room) {
            Some(entries) => entries.extend(group),
            None => {
                commits.push(group);
                room = COMMIT_BYTES;
            }
        }
        room = room.saturating_sub(bytes);
    }
    let chain = Chain::new(&keys.root);
    let recycling = Recycling { lap: keys.last_lap().max(head.recycling.lap), next: None };
    for entries in commits {
        let commit = Commit { next_ordinal, recycling, entries, ..head.empty_commit(recorded_at) };
        let (message, next) = chain.link(&head, &commit)?;
        append(head.sequence, message).await?;
        head = next;
    }
    Ok(head)
}
