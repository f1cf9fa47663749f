//! The search index. The log is the record; all of this can be rebuilt from it.
//!
//! Recent commits live in memory, with the log as their write-ahead log. They
//! reach the disk together with their position, so after a crash the node resumes from there.

mod backfill;
mod blob;
mod build;
mod column;
mod compare;
mod compile;
mod counts;
mod documents;
mod filter;
mod folder;
mod generation;
mod hash_order;
mod hashed_term;
mod hits;
mod increment;
mod load;
mod lookups;
mod matches;
mod merge;
mod months;
mod overlaps;
mod packed;
mod plan;
mod projection;
mod projectors;
mod repeats;
mod segment;
mod snapshot;
mod sorted;
mod store;
mod table;
mod term;
mod tiers;
mod update;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use arc_swap::ArcSwap;

pub use folder::Folder;
pub use hashed_term::HashedTerm;
pub use increment::Increment;
pub use lookups::{Lookup, PartsAfter};
pub use matches::Matches;
pub use plan::Plan;
pub use projection::Projection;
pub use projectors::{project, shared_value_term};
pub use repeats::Repeats;
pub use snapshot::{Snapshot, Stored};
pub use sorted::Rank;
pub use term::{Clear, Term};
pub use update::{Opened, Update};

use self::generation::Generation;
use self::load::{open_files, read_catalog};
use crate::backend::crash_point;
use crate::domain::{Error, Result};
use crate::keys::KeyRing;
use crate::log::Head;

/// An ordinal as a bitmap, a block or a column holds it.
type Bit = u32;

pub struct Index(ArcSwap<Generation>);

#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    /// How many events collect in memory before they go to the disk.
    pub flush_events: usize,
    pub cache_bytes: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { flush_events: 50_000, cache_bytes: 640 << 20 }
    }
}

impl Index {
    /// An index that is damaged, of another format or from before a rekey is dropped, and the log then refills it.
    pub async fn open(folder: Folder, keys: &Arc<KeyRing>, tuning: Tuning) -> Result<Self> {
        crate::backend::open_files::check_limit()?;
        let folder = Arc::new(folder);
        let start_over = |cause: Error| {
            tracing::warn!(%cause, "rebuilding the index from the log");
            let folder = Arc::new(folder.reopened());
            folder.clear().and_then(|()| open_files(&folder, keys, tuning))
        };
        let loaded = folder.check_sound().and_then(|()| open_files(&folder, keys, tuning));
        let (mut store, mut snapshot) = loaded.or_else(start_over)?.own(&folder)?;
        keys.load(snapshot.head.next_ordinal).await?;
        keys.load_recycled().await?;
        let usable = match store.floor < keys.root.floor() {
            true => Err(Error::internal("the index is from before a rekey")),
            false => read_catalog(&mut snapshot, keys),
        };
        if let Err(cause) = usable {
            drop((store, snapshot));
            (store, snapshot) = start_over(cause)?.own(&folder)?;
        }
        let generation = Arc::new(Generation::new(store, Arc::clone(keys), snapshot, tuning));
        generation.start_workers().map(|()| Self(ArcSwap::new(generation)))
    }

    /// What the files hold, damaged or not. It mends nothing, and its catalog is empty.
    /// `None` if a rekey has begun since, after which it is rebuilt in any case.
    pub fn inspect(folder: Folder, keys: &KeyRing) -> Result<Option<Snapshot>> {
        let folder = Arc::new(folder);
        let (store, snapshot) = open_files(&folder, keys, Tuning::default())?.own(&folder)?;
        Ok((store.floor == keys.root.latest_suite().epoch).then_some(snapshot))
    }

    /// The keys' floor when it was begun.
    pub fn floor(&self) -> u32 {
        self.0.load().store.floor
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.0.load().current.load_full()
    }

    pub fn root(&self) -> PathBuf {
        self.0.load().store.folder.root().to_owned()
    }

    /// Whether its files are damaged or could not be written. Only a rebuild mends that.
    pub fn has_failed(&self) -> bool {
        self.0.load().store.folder.has_failed()
    }

    pub fn tuning(&self) -> Tuning {
        self.0.load().tuning
    }

    /// Makes the updates visible at once, as of `head`.
    pub fn apply(&self, increment: Vec<Increment>, head: Head) -> Result<()> {
        self.0.load().add(increment, head)
    }

    /// Call it before deciding or reading more events.
    pub fn check_room(&self) -> Result<()> {
        self.0.load().check_room()
    }

    pub fn flush(&self) -> Result<()> {
        self.0.load().flush()
    }

    /// Lets the merges begin that a replay puts off.
    pub fn end_replay(&self) {
        self.0.load().is_replaying.store(false, Ordering::Relaxed);
    }

    /// Waits until every defined index is whole, and most of a replay's segments are merged.
    pub async fn searchable(&self) -> Result<()> {
        self.end_replay();
        while !self.0.load().is_searchable() {
            if self.has_failed() {
                return Err(folder::damaged());
            }
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
        Ok(())
    }

    /// From now on, a start opens this generation.
    pub fn make_current(&self) -> Result<()> {
        let folder = &self.0.load().store.folder;
        folder.make_current().map(|()| folder.remove_others())
    }

    /// Takes over the other's contents, and leaves it ours. Nothing may be applied meanwhile.
    pub fn swap(&self, other: &Self) -> Result<()> {
        crash_point("rebuild");
        other.0.load().store.folder.make_current()?;
        crash_point("rebuild");
        other.0.store(self.0.swap(other.0.load_full()));
        Ok(())
    }

    /// Saves what is in memory, so that the next start has nothing to replay.
    pub fn close(&self) -> Result<()> {
        self.0.load().stop_and_wait();
        self.flush()
    }

    /// Its files go once no search is reading them.
    pub fn discard(&self) {
        self.0.load().store.folder.retire();
        self.0.load().stop_and_wait();
    }
}

impl Drop for Index {
    fn drop(&mut self) {
        self.0.load().stop();
    }
}
