//! The search index. The log is the record; all of this can be rebuilt from it.
//!
//! Recent commits live in memory, with the log as their write-ahead log. They
//! reach the disk together with their position, so after a crash the node resumes from there.

mod build;
mod column;
mod compare;
mod documents;
mod filter;
mod folder;
mod maintenance;
mod matches;
mod merge;
mod plan;
mod projectors;
mod segment;
mod snapshot;
mod store;
mod table;
mod term;
mod tiers;
mod update;

use std::path::PathBuf;
use std::sync::Arc;

use arc_swap::ArcSwap;

pub use folder::Folder;
use maintenance::Shared;
pub use matches::Matches;
pub use plan::Plan;
pub use projectors::{Projection, project, shared_value_term};
use segment::Segment;
use snapshot::Part;
pub use snapshot::{Snapshot, Stored};
use store::Store;
pub use term::{Clear, Term};
pub use update::{Prepared, Update};

use crate::domain::{EntityKind, Error, Result};
use crate::keys::KeyRing;
use crate::log::Head;

pub struct Index(ArcSwap<Shared>);

#[derive(Debug, Clone, Copy)]
pub struct Tuning {
    /// How many events collect in memory before they go to the disk.
    pub flush_events: usize,
    pub cache_bytes: u64,
}

impl Default for Tuning {
    fn default() -> Self {
        Self { flush_events: 50_000, cache_bytes: 1 << 30 }
    }
}

impl Index {
    /// An index that is damaged or of another format is dropped, and the log then refills it.
    pub async fn open(folder: Folder, keys: &KeyRing, tuning: Tuning) -> Result<Self> {
        let folder = Arc::new(folder);
        let start_over = |cause: Error| {
            tracing::warn!(%cause, "rebuilding the index from the log");
            let folder = Arc::new(folder.reopened());
            folder.clear().and_then(|()| load(&folder, tuning))
        };
        let (mut store, identity, mut snapshot) = load(&folder, tuning).or_else(start_over)?;
        check_identity(&folder, identity, keys)?;
        keys.load(snapshot.head.next_ordinal).await?;
        if let Err(cause) = read_catalog(&mut snapshot, keys) {
            drop((store, snapshot));
            (store, _, snapshot) = start_over(cause)?;
        }
        let shared = Arc::new(Shared::new(store, keys.root.identity, snapshot, tuning));
        maintenance::spawn(&shared).map(|()| Self(ArcSwap::new(shared)))
    }

    /// What the files hold, damaged or not. It mends nothing, and its catalog is empty.
    pub fn inspect(folder: Folder, keys: &KeyRing) -> Result<Snapshot> {
        let folder = Arc::new(folder);
        let (_, identity, snapshot) = load(&folder, Tuning::default())?;
        check_identity(&folder, identity, keys).map(|()| snapshot)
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

    /// Makes the updates visible at once, as of `head`. Only one thread may call this.
    pub fn apply(&self, prepared: Vec<Prepared>, head: Head) -> Result<()> {
        self.0.load().add(prepared, head)
    }

    pub fn flush(&self) -> Result<()> {
        self.0.load().flush()
    }

    /// From now on, a start opens this generation.
    pub fn make_current(&self) -> Result<()> {
        let folder = &self.0.load().store.folder;
        folder.make_current().map(|()| folder.remove_older())
    }

    /// Takes over the other's contents, and leaves it ours. Nothing may be applied meanwhile.
    pub fn swap(&self, other: &Self) -> Result<()> {
        other.0.load().store.folder.make_current()?;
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

fn check_identity(folder: &Folder, identity: Option<uuid::Uuid>, keys: &KeyRing) -> Result<()> {
    if identity.is_some_and(|identity| identity != keys.root.identity) {
        return Err(Error::internal(format!(
            "{} was built from another log; check --nats and --vault, or delete it to index this log",
            folder.root().display()
        )));
    }
    Ok(())
}

fn read_catalog(snapshot: &mut Snapshot, keys: &KeyRing) -> Result<()> {
    for ordinal in snapshot.with_term(&Term::kind(0, EntityKind::Catalog))? {
        if let Some(stored) = snapshot.open(keys, ordinal)? {
            Arc::make_mut(&mut snapshot.catalog).put(stored.tenant, ordinal, &stored.value);
        }
    }
    Ok(())
}

type Loaded = (Store, Option<uuid::Uuid>, Snapshot);

/// sled reports some damage by panicking.
fn load(folder: &Arc<Folder>, tuning: Tuning) -> Result<Loaded> {
    std::panic::catch_unwind(|| read_files(folder, tuning))
        .unwrap_or_else(|_| Err(folder::damaged()))
}

fn read_files(folder: &Arc<Folder>, tuning: Tuning) -> Result<Loaded> {
    let store = Store::open(folder, tuning.cache_bytes)?;
    let manifest = store.manifest()?;
    let ids: Vec<u64> =
        manifest.iter().flat_map(|manifest| &manifest.segments).map(|(id, _)| *id).collect();
    store.release_all_but(&ids)?;
    let Some(manifest) = manifest else { return Ok((store, None, Snapshot::default())) };
    let parts = manifest.segments.into_iter().map(|(id, live)| {
        Ok(Part { segment: Arc::new(Segment::load(store.lease(id))?), live: Arc::new(live) })
    });
    let parts = parts.collect::<Result<_>>()?;
    let snapshot = Snapshot {
        head: manifest.head,
        deleted: Arc::new(manifest.deleted),
        parts,
        ..Snapshot::default()
    };
    Ok((store, Some(manifest.identity), snapshot))
}
