//! The bytes of a segment's sealed entities, in memory or in one plain file.
//!
//! A read from the system's page cache costs a call and a copy, so the chunks that are read most stay in memory.

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use quick_cache::Weighter;

use super::folder::{Folder, damaged, disk_failed};
use crate::domain::Result;

/// How much a merge reads or writes at once.
const BUFFER_BYTES: u64 = if cfg!(test) { 1 << 10 } else { 128 << 10 };
/// A chunk goes on for so long into the next, so that it holds the whole of an ordinary last row.
const OVERLAP_BYTES: u64 = 512;
const CHUNK_BYTES: u64 = if cfg!(test) { 1 << 10 } else { (32 << 10) - OVERLAP_BYTES };
/// Once the cache is full, one miss in so many reads its chunk. The others read only their row, which costs far less.
const MISSES_PER_LOAD: u32 = 64;

/// By segment and offset.
pub type ChunkCache =
    quick_cache::sync::Cache<(u64, u64), Bytes, ByLength, foldhash::fast::RandomState>;

#[derive(Clone)]
pub struct ByLength;

pub enum Blob {
    Memory(Bytes),
    Disk { disk: BlobFile, length: u64 },
}

pub struct BlobFile {
    pub segment: u64,
    pub file: File,
    pub folder: Arc<Folder>,
    pub cache: Arc<ChunkCache>,
}

/// Reads from front to back, a buffer at a time, and leaves the cache alone.
pub struct Scan<'a> {
    blob: &'a Blob,
    buffer: Bytes,
    start: u64,
}

pub struct BlobWriter {
    buffer: Vec<u8>,
    written: u64,
    disk: Option<BlobFile>,
}

pub fn chunk_cache(bytes: u64) -> ChunkCache {
    ChunkCache::with(
        (bytes / CHUNK_BYTES) as usize,
        bytes,
        ByLength,
        Default::default(),
        Default::default(),
    )
}

impl Weighter<(u64, u64), Bytes> for ByLength {
    fn weight(&self, _: &(u64, u64), chunk: &Bytes) -> u64 {
        chunk.len() as u64
    }
}

impl Blob {
    pub fn open(disk: BlobFile) -> Result<Self> {
        let length = disk.file.metadata().map_err(disk_failed)?.len();
        Ok(Self::Disk { disk, length })
    }

    pub fn length(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Disk { length, .. } => *length,
        }
    }

    pub fn read(&self, span: Range<u64>) -> Result<Bytes> {
        let start = span.start - span.start % CHUNK_BYTES;
        let end = self.length().min(start + CHUNK_BYTES + OVERLAP_BYTES);
        let (Self::Disk { disk, .. }, true) = (self, span.end <= end) else {
            return self.read_past_cache(span);
        };
        let (cache, key) = (&disk.cache, (disk.segment, start));
        let is_full = || cache.weight() > cache.capacity() / 16 * 15;
        let mut chunk = match cache.get(&key) {
            Some(chunk) => chunk,
            None if !rand::random_ratio(1, MISSES_PER_LOAD) && is_full() => {
                return self.read_past_cache(span);
            }
            None => self.read_past_cache(start..end).inspect(|it| cache.insert(key, it.clone()))?,
        };
        chunk.truncate((span.end - start) as usize);
        bytes::Buf::advance(&mut chunk, (span.start - start) as usize);
        Ok(chunk)
    }

    pub fn scan(&self) -> Scan<'_> {
        Scan { blob: self, buffer: Bytes::new(), start: 0 }
    }

    /// The part of `row` before its CRC-32. A row that fails the check has the index rebuilt.
    pub fn checked(&self, mut row: Bytes) -> Result<Bytes> {
        match (row.split_last_chunk(), self) {
            (Some((bytes, crc)), _) if crc32fast::hash(bytes) == u32::from_le_bytes(*crc) => {
                row.truncate(bytes.len());
                Ok(row)
            }
            (_, Self::Memory(_)) => Err(damaged()),
            (_, Self::Disk { disk, .. }) => disk.folder.watch(|| Err(damaged())),
        }
    }

    fn read_past_cache(&self, span: Range<u64>) -> Result<Bytes> {
        match self {
            Self::Memory(bytes) => Ok(bytes.slice(span.start as usize..span.end as usize)),
            Self::Disk { disk, .. } => disk.folder.watch(|| {
                let mut bytes = vec![0; (span.end - span.start) as usize];
                disk.file.read_exact_at(&mut bytes, span.start).map_err(disk_failed)?;
                Ok(bytes.into())
            }),
        }
    }
}

impl Scan<'_> {
    pub fn read(&mut self, span: Range<u64>) -> Result<&[u8]> {
        assert!(span.start >= self.start, "spans ascend");
        if span.end > self.start + self.buffer.len() as u64 {
            let ahead = (span.start + BUFFER_BYTES).min(self.blob.length());
            self.buffer = self.blob.read_past_cache(span.start..span.end.max(ahead))?;
            self.start = span.start;
        }
        Ok(&self.buffer[(span.start - self.start) as usize..(span.end - self.start) as usize])
    }
}

impl BlobWriter {
    /// Without a file, the bytes stay in memory.
    pub fn new(disk: Option<BlobFile>) -> Self {
        Self { buffer: Vec::new(), written: 0, disk }
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.buffer.reserve_exact(bytes);
    }

    /// Adds the parts and their CRC-32 as one row, and gives the row's end.
    pub fn push_checked(&mut self, parts: &[&[u8]]) -> Result<u64> {
        let start = self.buffer.len();
        parts.iter().for_each(|part| self.buffer.extend_from_slice(part));
        self.push(&crc32fast::hash(&self.buffer[start..]).to_le_bytes())
    }

    /// Gives the end of these bytes.
    pub fn push(&mut self, bytes: &[u8]) -> Result<u64> {
        self.buffer.extend_from_slice(bytes);
        if let Some(disk) = self.disk.as_mut().filter(|_| self.buffer.len() as u64 >= BUFFER_BYTES)
        {
            disk.file.write_all(&self.buffer).map_err(disk_failed)?;
            self.written += self.buffer.len() as u64;
            self.buffer.clear();
        }
        Ok(self.written + self.buffer.len() as u64)
    }

    /// A file is durable once this returns, so that a manifest may name it.
    pub fn finish(self) -> Result<Blob> {
        let Some(mut disk) = self.disk else { return Ok(Blob::Memory(self.buffer.into())) };
        let written = disk.file.write_all(&self.buffer);
        written.and_then(|()| disk.file.sync_all()).map_err(disk_failed)?;
        Blob::open(disk)
    }
}
