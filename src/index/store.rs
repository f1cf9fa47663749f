//! The index on disk: in sled, each segment's summary and one manifest that says which segments
//! count; beside it, each segment's files of terms and of documents.
//!
//! A summary is written in pieces, since a sled batch stalls every reader. sled
//! recovers writes in order, so a manifest that survives a crash has its summaries.
//! A file is synced before a manifest names it, and removed only after one without it is flushed.
//!
//! sled's flush outlasts the process but not a power cut: on Linux it calls `sync_file_range`,
//! which commits no metadata and empties no disk cache. After one, sled may come back with an
//! older manifest, or with summaries missing. A file or summary that is gone makes the node rebuild.

use std::fs::{self, File};
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;
use roaring::RoaringBitmap;
use serde::{Deserialize, Serialize};
use strum::IntoEnumIterator;
use uuid::Uuid;

use super::blob::BlobFile;
use super::folder::{Folder, damaged, disk_failed};
use crate::backend::codec;
use crate::domain::{Error, Result};
use crate::log::Head;

/// An index of any other format is rebuilt.
const FORMAT: u32 = 8;
/// Sorts after every summary.
const MANIFEST_KEY: &[u8] = b"\xffmanifest";
const PIECE_BYTES: usize = 4_096;
/// A summary is read once, at the start.
const SLED_CACHE_BYTES: u64 = 4 << 20;

#[derive(Clone)]
pub struct Store {
    db: sled::Db,
    /// Segments that no snapshot uses any more.
    released: Arc<Mutex<Vec<u64>>>,
    /// Above every id on the disk. sled's own counter can fall back in a power cut, and a new
    /// segment would then be swept with the leftovers of an old one.
    next_id: Arc<AtomicU64>,
    cache_room: Arc<AtomicU64>,
    pub folder: Arc<Folder>,
}

/// The index as of one position of one log.
#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub identity: Uuid,
    pub head: Head,
    pub deleted: RoaringBitmap,
    /// Each segment's id, and those of its entities that are superseded.
    pub segments: Vec<(u64, RoaringBitmap)>,
}

/// A segment's claim on its summary and its files, which `sweep` removes once this is dropped.
pub struct SegmentHandle {
    pub id: u64,
    store: Store,
}

#[derive(Clone, Copy, strum::IntoStaticStr, strum::EnumIter)]
#[strum(serialize_all = "lowercase")]
pub enum SegmentFile {
    Documents,
    Terms,
}

impl Store {
    pub fn open(folder: &Arc<Folder>, cache_bytes: u64) -> Result<Self> {
        let db = sled::Config::new()
            .path(folder.path())
            .cache_capacity(SLED_CACHE_BYTES)
            .open()
            .map_err(failed)?;
        let (released, next_id) = Default::default();
        let cache_room = Arc::new(AtomicU64::new(cache_bytes));
        let store = Self { db, released, next_id, cache_room, folder: Arc::clone(folder) };
        for kind in SegmentFile::iter() {
            fs::create_dir_all(store.folder_of(kind)).map_err(disk_failed)?;
        }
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
        for kind in SegmentFile::iter() {
            for entry in fs::read_dir(self.folder_of(kind)).map_err(disk_failed)? {
                let name = entry.map_err(disk_failed)?.file_name();
                let id = name.to_str().and_then(|name| name.parse::<u64>().ok());
                self.released.lock().extend(id.filter(|id| !kept.contains(id)));
            }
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
            for kind in SegmentFile::iter() {
                match fs::remove_file(self.path_of(kind, id)) {
                    Err(error) if error.kind() != io::ErrorKind::NotFound => {
                        Err(disk_failed(error))?
                    }
                    _ => {}
                }
            }
            for key in self.db.scan_prefix(id.to_be_bytes()).keys() {
                self.db.remove(key.map_err(failed)?).map_err(failed)?;
            }
        }
        Ok(())
    }

    fn folder_of(&self, kind: SegmentFile) -> PathBuf {
        self.folder.path().join(<&str>::from(kind))
    }

    fn path_of(&self, kind: SegmentFile, id: u64) -> PathBuf {
        self.folder_of(kind).join(id.to_string())
    }
}

impl SegmentHandle {
    pub fn write_summary(&self, bytes: &[u8]) -> Result<()> {
        (0_u32..).zip(bytes.chunks(PIECE_BYTES)).try_for_each(|(number, piece)| {
            let key = [&self.id.to_be_bytes()[..], &number.to_be_bytes()].concat();
            self.store.db.insert(key, piece).map(drop).map_err(failed)
        })
    }

    pub fn read_summary(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for piece in self.store.db.scan_prefix(self.id.to_be_bytes()).values() {
            bytes.extend_from_slice(&piece.map_err(failed)?);
        }
        Ok(bytes)
    }

    pub fn create(&self, kind: SegmentFile) -> Result<BlobFile> {
        // A link that could not be used may be there, and truncating it would empty another segment's file.
        let _ = fs::remove_file(self.store.path_of(kind, self.id));
        let created = self.file(kind, File::options().create_new(true).write(true))?;
        self.sync_folder(kind).map(|()| created)
    }

    /// Gives the other's file a second name. Some file systems cannot.
    pub fn link(&self, kind: SegmentFile, other: &Self) -> Result<BlobFile> {
        let [from, to] = [other, self].map(|handle| handle.store.path_of(kind, handle.id));
        fs::hard_link(from, to).map_err(Error::internal)?;
        self.sync_folder(kind).and_then(|()| self.open(kind))
    }

    pub fn open(&self, kind: SegmentFile) -> Result<BlobFile> {
        self.file(kind, &mut File::options())
    }

    fn sync_folder(&self, kind: SegmentFile) -> Result<()> {
        let folder = File::open(self.store.folder_of(kind));
        folder.and_then(|folder| folder.sync_all()).map_err(disk_failed)
    }

    fn file(&self, kind: SegmentFile, options: &mut fs::OpenOptions) -> Result<BlobFile> {
        let Store { folder, cache_room, .. } = &self.store;
        let file = options.read(true).open(self.store.path_of(kind, self.id));
        Ok(BlobFile {
            file: file.map_err(disk_failed)?,
            folder: Arc::clone(folder),
            cache_room: Arc::clone(cache_room),
        })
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
