//! Reads a generation's files into a snapshot.

use std::sync::Arc;

use rayon::prelude::*;

use super::Tuning;
use super::folder::{Folder, damaged};
use super::segment::Segment;
use super::snapshot::{Part, Snapshot};
use super::store::Store;
use super::term::Term;
use crate::domain::{EntityKind, Error, Result, TenantOrdinal};
use crate::keys::KeyRing;

pub type Loaded = (Store, Option<uuid::Uuid>, Snapshot);

/// sled reports some damage by panicking.
pub fn open_files(folder: &Arc<Folder>, tuning: Tuning) -> Result<Loaded> {
    std::panic::catch_unwind(|| read_files(folder, tuning)).unwrap_or_else(|_| Err(damaged()))
}

pub fn check_identity(folder: &Folder, identity: Option<uuid::Uuid>, keys: &KeyRing) -> Result<()> {
    if identity.is_some_and(|identity| identity != keys.root.identity) {
        return Err(Error::internal(format!(
            "{} was built from another log; check --nats and --vault, or delete it to index this log",
            folder.root().display()
        )));
    }
    Ok(())
}

pub fn read_catalog(snapshot: &mut Snapshot, keys: &KeyRing) -> Result<()> {
    for ordinal in snapshot.with_term(&Term::kind(TenantOrdinal::NONE, EntityKind::Catalog))? {
        if let Some(stored) = snapshot.open(keys, ordinal)? {
            Arc::make_mut(&mut snapshot.catalog).put(stored.tenant, ordinal, &stored.value);
        }
    }
    Ok(())
}

fn read_files(folder: &Arc<Folder>, tuning: Tuning) -> Result<Loaded> {
    let store = Store::open(folder, tuning.cache_bytes)?;
    let manifest = store.manifest()?;
    let ids: Vec<u64> =
        manifest.iter().flat_map(|manifest| &manifest.segments).map(|(id, _)| *id).collect();
    store.release_all_but(&ids)?;
    let Some(manifest) = manifest else { return Ok((store, None, Snapshot::default())) };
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
    Ok((store, Some(manifest.identity), snapshot))
}
