//! Going on from a log that is older than its keys, after a restore or an accepted loss.

use bytes::Bytes;
use foldhash::HashMap;
use itertools::Itertools;
use roaring::RoaringBitmap;

use crate::domain::{Change, Ordinal, Result, Timestamp};
use crate::keys::key_slot;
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

/// The keys that a log has given up.
#[derive(Default)]
pub struct Retired {
    slots: RoaringBitmap,
    /// For each slot that a token moved to, that token.
    owners: HashMap<Ordinal, Ordinal>,
}

impl Retired {
    pub fn note(&mut self, commit: &Commit) {
        for Entry { ordinal, change, sealed, .. } in &commit.entries {
            match (sealed, change) {
                (None, _) => _ = self.slots.insert(*ordinal),
                (Some(sealed), Change::HistoryErased) => {
                    self.owners.insert(key_slot(*ordinal, sealed), *ordinal);
                }
                _ => {}
            }
        }
    }

    /// The blank slots that the log does not explain, and the tokens that lay under them.
    pub fn lost(&self, blank: &RoaringBitmap) -> RoaringBitmap {
        let slots = blank - &self.slots;
        slots.iter().flat_map(|slot| [slot, *self.owners.get(&slot).unwrap_or(&slot)]).collect()
    }

    /// How many entities those are.
    pub fn count(&self, lost: impl Iterator<Item = Ordinal>) -> u64 {
        lost.filter(|ordinal| !self.owners.contains_key(ordinal)).count() as u64
    }
}
