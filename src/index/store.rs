//! The index on disk: in sled, each segment's blocks and one manifest that says which segments
//! count; beside it, each segment's file of documents.
//!
//! Blocks are written one by one, since a sled batch stalls every reader. sled
//! recovers writes in order, so a manifest that survives a crash has its blocks.
//! A file is synced before a manifest names it, and removed only after one without it is flushed.
//!
//! sled's flush outlasts the process but not a power cut: on Linux it calls `sync_file_range`,
//! which commits no metadata and empties no disk cache. After one, sled may come back with an
//! older manifest, or with blocks missing. A file or block that is gone makes the node rebuild.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::documents::DocumentFile;
use super::folder::{Folder, damaged, disk_failed};
use crate::backend::codec;
use crate::domain::{Error, Result};
use crate::log::Head;

/// An index of any other format is rebuilt.
const FORMAT: u32 = 4;
/// Sorts after every block.
const MANIFEST_KEY: &[u8] = b"\xffmanifest";
const CHUNK_BYTES: usize = 4_096;

pub type Block = sled::IVec;

#[derive(Clone)]
pub struct Store {
    db: sled::Db,
    /// Segments that no snapshot uses any more.
    released: Arc<Mutex<Vec<u64>>>,
    /// Above every id on the disk. sled's own counter can fall back in a power cut, and a new
    /// segment would then be swept with the leftovers of an old one.
    next_id: Arc<AtomicU64>,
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

/// A segment's claim on its blocks and its file, which `sweep` removes once this is dropped.
pub struct Lease {
    pub id: u64,
    store: Store,
}

#[derive(Clone, Copy)]
pub enum Section {
    Summary,
    Terms,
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
        let (released, next_id) = Default::default();
        let store = Self { db, released, next_id, folder: Arc::clone(folder) };
        fs::create_dir_all(store.documents_folder()).map_err(disk_failed)?;
        Ok(store)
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
        Ok(self.lease(self.next_id.fetch_add(1, Ordering::Relaxed)))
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
        for entry in fs::read_dir(self.documents_folder()).map_err(disk_failed)? {
            let name = entry.map_err(disk_failed)?.file_name();
            let id = name.to_str().and_then(|name| name.parse::<u64>().ok());
            self.released.lock().extend(id.filter(|id| !kept.contains(id)));
        }
        let last = self.released.lock().iter().chain(kept).copied().max();
        let next = last.map_or(Some(0), |last| last.checked_add(1)).ok_or_else(damaged)?;
        self.next_id.store(next, Ordering::Relaxed);
        Ok(())
    }

    pub fn sweep(&self) -> Result<()> {
        let released = std::mem::take(&mut *self.released.lock());
        // After a failure, the manifest on disk may still name them. A rebuild removes everything.
        if released.is_empty() || self.folder.has_failed() {
            return Ok(());
        }
        self.sync()?;
        for id in released {
            match fs::remove_file(self.documents_path(id)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => Err(disk_failed(error))?,
                _ => {}
            }
            for key in self.db.scan_prefix(id.to_be_bytes()).keys() {
                self.db.remove(key.map_err(failed)?).map_err(failed)?;
            }
        }
        Ok(())
    }

    fn documents_folder(&self) -> PathBuf {
        self.folder.path().join("documents")
    }

    fn documents_path(&self, id: u64) -> PathBuf {
        self.documents_folder().join(id.to_string())
    }
}

impl Lease {
    pub fn shelf(&self, section: Section) -> Shelf {
        let id = self.id.to_be_bytes();
        let prefix = std::array::from_fn(|at| id.get(at).copied().unwrap_or(section as u8));
        Shelf { db: self.store.db.clone(), folder: Arc::clone(&self.store.folder), prefix }
    }

    pub fn create_documents(&self) -> Result<DocumentFile> {
        // A link that could not be used may be there, and truncating it would empty another segment's file.
        let _ = fs::remove_file(self.store.documents_path(self.id));
        let created = self.documents(File::options().create_new(true).write(true))?;
        self.sync_folder().map(|()| created)
    }

    /// Gives the other's file a second name. Some file systems cannot.
    pub fn link_documents(&self, other: &Self) -> Result<DocumentFile> {
        let [from, to] = [other, self].map(|lease| lease.store.documents_path(lease.id));
        fs::hard_link(from, to).map_err(Error::internal)?;
        self.sync_folder().and_then(|()| self.open_documents())
    }

    fn sync_folder(&self) -> Result<()> {
        let folder = File::open(self.store.documents_folder());
        folder.and_then(|folder| folder.sync_all()).map_err(disk_failed)
    }

    pub fn open_documents(&self) -> Result<DocumentFile> {
        self.documents(&mut File::options())
    }

    fn documents(&self, options: &mut fs::OpenOptions) -> Result<DocumentFile> {
        let file = options.read(true).open(self.store.documents_path(self.id));
        Ok(DocumentFile {
            file: file.map_err(disk_failed)?,
            folder: Arc::clone(&self.store.folder),
        })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.store.released.lock().push(self.id);
    }
}

impl Shelf {
    pub fn get(&self, number: usize) -> Result<Block> {
        self.folder.watch(|| self.db.get(self.key(number)).map_err(failed)?.ok_or_else(damaged))
    }

    /// For damage that is found in a block.
    pub fn fail<T>(&self, cause: Error) -> Result<T> {
        self.folder.watch(|| Err(cause))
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

    fn key(&self, number: usize) -> [u8; 13] {
        let mut key = [0; 13];
        key[..9].copy_from_slice(&self.prefix);
        key[9..].copy_from_slice(&(number as u32).to_be_bytes());
        key
    }
}

fn failed(error: sled::Error) -> Error {
    match error {
        sled::Error::Io(error) => disk_failed(error),
        _ => damaged(),
    }
}
