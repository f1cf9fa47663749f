//! Reads a generation's files into a snapshot.

use std::sync::Arc;

use rayon::prelude::*;

use super::Tuning;
use super::folder::{Folder, damaged};
use super::segment::Segment;
use super::snapshot::{Part, Snapshot};
use super::store::Store;
use crate::domain::{EntityKind, Error, Result};
use crate::keys::{KeyRing, keys_too_old};

pub enum Loaded {
    Own(Store, Box<Snapshot>),
    /// Of another vault. Unlike any other fault, that is not mended without a word.
    Foreign,
}

/// sled reports some damage by panicking.
pub fn open_files(folder: &Arc<Folder>, keys: &KeyRing, tuning: Tuning) -> Result<Loaded> {
    let read = std::panic::AssertUnwindSafe(|| read_files(folder, keys, tuning));
    std::panic::catch_unwind(read).unwrap_or_else(|_| Err(damaged()))
}

impl Loaded {
    pub fn own(self, folder: &Folder) -> Result<(Store, Snapshot)> {
        match self {
            Self::Own(store, snapshot) => Ok((store, *snapshot)),
            Self::Foreign => Err(Error::internal(format!(
                "{} was built from another log; check --nats and --vault, or delete it to index this log",
                folder.root().display()
            ))),
        }
    }
}

pub fn read_catalog(snapshot: &mut Snapshot, keys: &KeyRing) -> Result<()> {
    for ordinal in snapshot.all_of(EntityKind::Catalog)? {
        if let Some(stored) = snapshot.open(keys, ordinal)? {
            Arc::make_mut(&mut snapshot.catalog).put(stored.tenant, ordinal, &stored.value);
        }
    }
    Ok(())
}

fn read_files(folder: &Arc<Folder>, keys: &KeyRing, tuning: Tuning) -> Result<Loaded> {
    let mut store = Store::open(folder, &keys.root, tuning.cache_bytes)?;
    let manifest = store.manifest()?;
    match &manifest {
        Some(manifest) if manifest.identity != keys.root.identity => return Ok(Loaded::Foreign),
        Some(manifest) if manifest.floor > store.floor => return Err(keys_too_old()),
        Some(manifest) => store.floor = manifest.floor,
        None => {}
    }
    let ids: Vec<u64> =
        manifest.iter().flat_map(|manifest| &manifest.segments).map(|(id, _)| *id).collect();
    store.release_all_but(&ids)?;
    let Some(manifest) = manifest else { return Ok(Loaded::Own(store, Box::default())) };
    let parts = manifest.segments.into_par_iter().map(|(id, dead)| {
        let segment = Segment::load(store.handle(id))?;
        let live = &segment.summary.ordinals - dead;
        Ok(Part::with_live(Arc::new(segment), live))
    });
    let parts = parts.collect::<Result<_>>()?;
    let snapshot = Snapshot {
        head: manifest.head,
        deleted: Arc::new(manifest.deleted),
        parts,
        ..Snapshot::default()
    };
    Ok(Loaded::Own(store, Box::new(snapshot)))
}
