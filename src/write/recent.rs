//! The commits that were last written or read, so that many readers of the feed share one fetch.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use futures_util::TryStreamExt;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::Follower;
use crate::domain::feed::CommitTag;
use crate::domain::{Position, Result, TenantOrdinal};
use crate::format::{Commit, Entry};
use crate::log::{Fetched, Head};

/// Two of the largest commits.
const KEPT_BYTES: usize = 20 << 20;
const SLOT_BYTES: usize = 256;

/// Its entries are still sealed.
pub struct ReadCommit {
    /// Later than the one that was asked for, if a compaction has dropped that.
    pub position: Position,
    pub commit: Commit,
    pub tag: CommitTag,
    pub bytes: usize,
    /// The tenants and containers of its tokens, once a reader has looked. `None` if one has left any.
    pub containers: OnceLock<Option<Vec<(TenantOrdinal, String)>>>,
}

#[derive(Default)]
pub(super) struct RecentCommits(Mutex<Slots>);

type Slot = Arc<OnceCell<Arc<ReadCommit>>>;

#[derive(Default)]
struct Slots {
    by_position: HashMap<Position, (Slot, usize)>,
    oldest_first: VecDeque<Position>,
    /// How many the log had had when these were read.
    compactions: u32,
    bytes: usize,
}

impl Follower {
    /// Reads a commit that `head` has passed. If it is not at hand, it reads up to `ahead` later ones too.
    pub async fn recent_commit(
        &self,
        head: &Head,
        position: Position,
        ahead: u64,
    ) -> Result<Arc<ReadCommit>> {
        let log = &*self.stores.log;
        let slot = self.recent.0.lock().since(log.compactions()).slot(position);
        let fetch = async || {
            let (first, last) =
                (head.sequence_of(position), head.sequence_of(head.position.min(position + ahead)));
            // One call is quicker than a reader, unless the message is a pack that many calls would fetch.
            if first < last || head.sequence_of(position + 1) == first {
                let batch = log.read(first - 1, last).try_next().await?.unwrap_or_default();
                let mut wanted = None;
                let frames = self.chain.unpack(batch).await?;
                for read in frames.iter().filter_map(|it| self.chain.read(&it.bytes).ok()?) {
                    if (read.first..=read.position).contains(&position) {
                        wanted = Some(self.recent.0.lock().weigh(position, read));
                    } else if (position..=head.position).contains(&read.position) {
                        self.recent.offer(read);
                    }
                }
                if let Some(wanted) = wanted {
                    return Ok(wanted);
                }
            }
            let read = self.chain.fetch(log, head, position).await?;
            Ok(self.recent.0.lock().weigh(position, read))
        };
        slot.get_or_try_init(fetch).await.cloned()
    }
}

impl RecentCommits {
    /// A node whose feed has never been read keeps nothing.
    pub(super) fn offer(&self, read: Fetched) {
        let (mut slots, position) = (self.0.lock(), read.first);
        if !slots.by_position.is_empty() && !slots.by_position.contains_key(&position) {
            let slot = slots.slot(position);
            let _ = slot.set(slots.weigh(position, read));
        }
    }
}

impl Slots {
    fn since(&mut self, compactions: u32) -> &mut Self {
        if self.compactions != compactions {
            *self = Self { compactions, ..Self::default() };
        }
        self
    }
    fn slot(&mut self, position: Position) -> Slot {
        if let Some((slot, _)) = self.by_position.get(&position) {
            return Arc::clone(slot);
        }
        let slot = Slot::default();
        self.by_position.insert(position, (Arc::clone(&slot), 0));
        self.oldest_first.push_back(position);
        self.grow(position, SLOT_BYTES);
        slot
    }

    fn weigh(&mut self, slot: Position, read: Fetched) -> Arc<ReadCommit> {
        let Fetched { position, tag, mut commit, .. } = read;
        if let Some(remains) = &mut commit.remains {
            (remains.retired, remains.ended, remains.receipts) = Default::default();
        }
        let bodies = commit.entries.iter().flat_map(|entry| &entry.sealed).map(|body| body.len());
        let bytes = bodies.sum::<usize>() + commit.entries.len() * size_of::<Entry>();
        self.grow(slot, bytes);
        Arc::new(ReadCommit { position, commit, tag, bytes, containers: OnceLock::new() })
    }

    fn grow(&mut self, position: Position, bytes: usize) {
        let Some((_, weight)) = self.by_position.get_mut(&position) else { return };
        *weight += bytes;
        self.bytes += bytes;
        while self.bytes > KEPT_BYTES
            && self.oldest_first.len() > 1
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.bytes -= self.by_position.remove(&oldest).map_or(0, |(_, weight)| weight);
        }
    }
}
