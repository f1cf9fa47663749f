//! The index on disk. sled holds each segment's blocks, and one manifest that says which segments
//! count. Each segment's sealed entities lie beside it, in a file.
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
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytes::Bytes;
use parking_lot::Mutex;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::blob::{BlobFile, ChunkCache, chunk_cache};
use super::folder::{Folder, damaged, disk_failed};
use crate::backend::background::Pacer;
use crate::backend::codec;
use crate::domain::{Error, KeySlots, Result};
use crate::keys::{Key, Plaintext, RootKeys};
use crate::log::Head;

/// An index of any other format is rebuilt.
const FORMAT: u32 = 15;
/// Sorts after every block.
const MANIFEST_KEY: &[u8] = b"\xffmanifest";
const SUMMARY_BLOCK_BYTES: usize = 2_000;
/// About the share of the terms in an index. The rest of the cache is for the sealed entities.
const SLED_CACHE_PERCENT: u64 = 35;

#[derive(Clone)]
pub struct Store {
    db: sled::Db,
    /// Segments that no snapshot uses any more.
    released: Arc<Mutex<Vec<u64>>>,
    /// Above every id on the disk. sled's own counter can fall back in a power cut, and a new
    /// segment would then be swept with the leftovers of an old one.
    next_id: Arc<AtomicU64>,
    cache: Arc<ChunkCache>,
    pub folder: Arc<Folder>,
    root: Arc<RootKeys>,
    /// The keys' floor when it was begun. Its blocks are sealed in that epoch, and no entity in it is from an earlier one.
    pub floor: u32,
}

/// The index as of one position of one log.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub identity: Uuid,
    pub floor: u32,
    pub head: Head,
    pub deleted: KeySlots,
    /// Each segment's id, and those of its entities that are superseded.
    pub segments: Vec<(u64, RoaringBitmap)>,
}

/// A segment's claim on its blocks and its file, which `sweep` removes once this is dropped.
pub struct SegmentHandle {
    pub id: u64,
    store: Store,
}

/// The numbered blocks of one part of one segment. Each is sealed, so that the files show no term.
pub struct Shelf {
    seal: Key,
    db: sled::Db,
    folder: Arc<Folder>,
    segment: u64,
    section: Section,
}

#[derive(Clone, Copy)]
pub enum Section {
    /// What a start loads: long posting lists, columns and filters.
    Summary,
    Terms,
}

impl Store {
    pub fn open(folder: &Arc<Folder>, root: &Arc<RootKeys>, cache_bytes: u64) -> Result<Self> {
        let for_sled = cache_bytes * SLED_CACHE_PERCENT / 100;
        let db = sled::Config::new()
            .path(folder.path())
            .cache_capacity(for_sled)
            .open()
            .map_err(failed)?;
        let (released, next_id) = Default::default();
        let cache = Arc::new(chunk_cache(cache_bytes - for_sled));
        let (folder, floor, root) = (Arc::clone(folder), root.floor(), Arc::clone(root));
        let store = Self { db, released, next_id, cache, folder, root, floor };
        fs::create_dir_all(store.documents()).map_err(disk_failed).map(|()| store)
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

    pub fn new_handle(&self) -> SegmentHandle {
        self.handle(self.next_id.fetch_add(1, Ordering::Relaxed))
    }

    pub fn handle(&self, id: u64) -> SegmentHandle {
        SegmentHandle { id, store: self.clone() }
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
        for entry in fs::read_dir(self.documents()).map_err(disk_failed)? {
            let name = entry.map_err(disk_failed)?.file_name();
            let id = name.to_str().and_then(|name| name.parse::<u64>().ok());
            self.released.lock().extend(id.filter(|id| !kept.contains(id)));
        }
        let last = self.released.lock().iter().chain(kept).copied().max();
        let next = last.map_or(Some(0), |last| last.checked_add(1)).ok_or_else(damaged)?;
        self.next_id.store(next, Ordering::Relaxed);
        Ok(())
    }

    pub fn sweep(&self, cancelled: &AtomicBool) -> Result<()> {
        let released = std::mem::take(&mut *self.released.lock());
        // After a failure, the manifest on disk may still name them. A rebuild removes everything.
        if released.is_empty() || self.folder.has_failed() {
            return Ok(());
        }
        self.sync()?;
        let mut pacer = Pacer::new();
        for id in released {
            match fs::remove_file(self.path_of(id)) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => Err(disk_failed(error))?,
                _ => {}
            }
            for key in self.db.scan_prefix(id.to_be_bytes()).keys() {
                pacer.step();
                // A start sweeps what is left.
                if cancelled.load(Ordering::Relaxed) {
                    return Ok(());
                }
                self.db.remove(key.map_err(failed)?).map_err(failed)?;
            }
        }
        Ok(())
    }

    fn documents(&self) -> PathBuf {
        self.folder.path().join("documents")
    }

    fn path_of(&self, id: u64) -> PathBuf {
        self.documents().join(id.to_string())
    }
}

impl SegmentHandle {
    pub fn shelf(&self, section: Section) -> Shelf {
        let Store { db, folder, root, floor, .. } = &self.store;
        let seal = root.index_key(*floor, self.id);
        Shelf { seal, db: db.clone(), folder: Arc::clone(folder), segment: self.id, section }
    }

    /// It is so large that its encoding should not be in memory beside it.
    pub fn write_summary(&self, summary: &impl Serialize) -> Result<()> {
        let (shelf, mut block, mut numbers) = (self.shelf(Section::Summary), Vec::new(), 0..);
        let mut put = |block: &[u8]| shelf.put(numbers.next().unwrap_or(usize::MAX), block);
        codec::encode_in_pieces(summary, |bytes| {
            for piece in bytes.chunks(SUMMARY_BLOCK_BYTES) {
                block.extend_from_slice(piece);
                if block.len() >= SUMMARY_BLOCK_BYTES {
                    put(&block).map(|()| block.clear())?;
                }
            }
            Ok(())
        })?;
        put(&block)
    }

    pub fn read_summary(&self) -> Result<Vec<u8>> {
        let (shelf, mut bytes) = (self.shelf(Section::Summary), Vec::new());
        for block in (0..).map_while(|number| shelf.get(number).transpose()) {
            bytes.extend_from_slice(&block?);
        }
        Ok(bytes)
    }

    pub fn create_file(&self) -> Result<BlobFile> {
        // A link that could not be used may be there, and truncating it would empty another segment's file.
        let _ = fs::remove_file(self.store.path_of(self.id));
        let created = self.file(File::options().create_new(true).write(true))?;
        self.sync_folder().map(|()| created)
    }

    /// Gives the other's file a second name. Some file systems cannot.
    pub fn link_file(&self, other: &Self) -> Result<BlobFile> {
        let [from, to] = [other, self].map(|handle| handle.store.path_of(handle.id));
        fs::hard_link(from, to).map_err(Error::internal)?;
        self.sync_folder().and_then(|()| self.open_file())
    }

    pub fn open_file(&self) -> Result<BlobFile> {
        self.file(&mut File::options())
    }

    fn sync_folder(&self) -> Result<()> {
        File::open(self.store.documents()).and_then(|folder| folder.sync_all()).map_err(disk_failed)
    }

    fn file(&self, options: &mut fs::OpenOptions) -> Result<BlobFile> {
        let Store { folder, cache, .. } = &self.store;
        let file = options.read(true).open(self.store.path_of(self.id)).map_err(disk_failed)?;
        Ok(BlobFile {
            segment: self.id,
            file,
            folder: Arc::clone(folder),
            cache: Arc::clone(cache),
        })
    }
}

impl Shelf {
    pub fn put(&self, number: usize, block: &[u8]) -> Result<()> {
        let (key, mut sealed) = (self.key(number), Vec::new());
        self.seal.seal(&key, block, &mut sealed);
        self.db.insert(key, sealed).map(drop).map_err(failed)
    }

    pub fn get(&self, number: usize) -> Result<Option<Bytes>> {
        let key = self.key(number);
        let open = |sealed: sled::IVec| {
            self.seal.open(&key, &sealed).map(Plaintext::into_bytes).ok_or_else(damaged)
        };
        self.folder.watch(|| self.db.get(key).map_err(failed)?.map(open).transpose())
    }

    /// Has the index rebuilt.
    pub fn fail<T>(&self) -> Result<T> {
        self.folder.watch(|| Err(damaged()))
    }

    fn key(&self, number: usize) -> [u8; 16] {
        let place = (self.section as u64) << 56 | number as u64;
        (u128::from(self.segment) << 64 | u128::from(place)).to_be_bytes()
    }
}

impl Drop for SegmentHandle {
    fn drop(&mut self) {
        self.store.released.lock().push(self.id);
    }
}

fn failed(error: sled::Error) -> Error {
    match error {
        sled::Error::Io(error) => disk_failed(error),
        _ => damaged(),
    }
}
