//! The index's place in sled: blocks by segment, and one manifest that says which segments count.
//!
//! Blocks are written one by one, since a sled batch stalls every reader. sled
//! recovers writes in order, so a manifest that survives a crash has its blocks.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::folder::Folder;
use super::table::damaged;
use crate::backend::codec;
use crate::domain::{Error, Result};
use crate::log::Head;

/// An index of any other format is rebuilt.
const FORMAT: u32 = 1;
/// Sorts after every block.
const MANIFEST_KEY: &[u8] = b"\xffmanifest";
const CHUNK_BYTES: usize = 4_096;

#[derive(Clone)]
pub struct Store {
    db: sled::Db,
    /// Segments that no snapshot uses any more.
    released: Arc<Mutex<Vec<u64>>>,
    pub folder: Arc<Folder>,
}

/// The index as of one position of one log.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub identity: Uuid,
    pub head: Head,
    pub deleted: RoaringBitmap,
    /// Each segment's id, and those of its entities that nothing has superseded.
    pub segments: Vec<(u64, RoaringBitmap)>,
}

/// A segment's claim on its blocks, which `sweep` removes once this is dropped.
pub struct Lease {
    pub id: u64,
    store: Store,
}

#[derive(Clone, Copy)]
pub enum Section {
    Summary,
    Terms,
    Documents,
}

/// The numbered blocks of one section of one segment.
pub struct Shelf {
    db: sled::Db,
    folder: Arc<Folder>,
    prefix: [u8; 9],
}

impl Store {
    pub fn open(folder: &Arc<Folder>, cache_bytes: u64) -> Result<Self> {
        let db = sled::Config::new()
            .path(folder.path())
            .cache_capacity(cache_bytes)
            .open()
            .map_err(failed)?;
        Ok(Self { db, released: Arc::default(), folder: Arc::clone(folder) })
    }

    pub fn manifest(&self) -> Result<Option<Manifest>> {
        let Some(stored) = self.db.get(MANIFEST_KEY).map_err(failed)? else { return Ok(None) };
        let current = stored.strip_prefix(&FORMAT.to_be_bytes());
        codec::decode(current.ok_or_else(|| Error::internal("the index has another format"))?)
            .map(Some)
    }

    pub fn put_manifest(&self, manifest: &Manifest) -> Result<()> {
        let mut bytes = FORMAT.to_be_bytes().to_vec();
        codec::encode_into(manifest, &mut bytes)?;
        self.db.insert(MANIFEST_KEY, bytes).map(drop).map_err(failed)
    }

    pub fn sync(&self) -> Result<()> {
        self.db.flush().map(drop).map_err(failed)
    }

    pub fn new_lease(&self) -> Result<Lease> {
        Ok(self.lease(self.db.generate_id().map_err(failed)?))
    }

    pub fn lease(&self, id: u64) -> Lease {
        Lease { id, store: self.clone() }
    }

    /// Releases what a flush or merge left when the process stopped.
    pub fn release_all_but(&self, kept: &[u64]) -> Result<()> {
        let mut from = 0_u64;
        while let Some(key) = self.db.range(&from.to_be_bytes()[..]..MANIFEST_KEY).keys().next() {
            let id = u64::from_be_bytes(*key.map_err(failed)?.first_chunk().ok_or_else(damaged)?);
            if !kept.contains(&id) {
                self.released.lock().push(id);
            }
            from = id + 1;
        }
        Ok(())
    }

    pub fn sweep(&self) -> Result<()> {
        let released = std::mem::take(&mut *self.released.lock());
        for key in released.into_iter().flat_map(|id| self.db.scan_prefix(id.to_be_bytes()).keys())
        {
            self.db.remove(key.map_err(failed)?).map_err(failed)?;
        }
        Ok(())
    }
}

impl Lease {
    pub fn shelf(&self, section: Section) -> Shelf {
        let id = self.id.to_be_bytes();
        let prefix = std::array::from_fn(|at| id.get(at).copied().unwrap_or(section as u8));
        Shelf { db: self.store.db.clone(), folder: Arc::clone(&self.store.folder), prefix }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.store.released.lock().push(self.id);
    }
}

impl Shelf {
    pub fn get(&self, number: usize) -> Result<Bytes> {
        self.folder.watch(|| {
            self.db
                .get(self.key(number))
                .map_err(failed)?
                .map(Bytes::from_owner)
                .ok_or_else(damaged)
        })
    }

    pub fn put(&self, number: usize, block: &[u8]) -> Result<()> {
        self.db.insert(self.key(number), block).map(drop).map_err(failed)
    }

    pub fn write_all(&self, bytes: &[u8]) -> Result<()> {
        bytes
            .chunks(CHUNK_BYTES)
            .enumerate()
            .try_for_each(|(number, chunk)| self.put(number, chunk))
    }

    pub fn read_all(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for chunk in self.db.scan_prefix(self.prefix).values() {
            bytes.extend_from_slice(&chunk.map_err(failed)?);
        }
        Ok(bytes)
    }

    fn key(&self, number: usize) -> Vec<u8> {
        [&self.prefix[..], &(number as u32).to_be_bytes()].concat()
    }
}

fn failed(error: sled::Error) -> Error {
    match error {
        sled::Error::Io(error) => {
            Error::Unavailable(format!("the index cannot use its disk: {error}"))
        }
        _ => damaged(),
    }
}
