//! A segment's bulk bytes, in memory or in one plain file.
//!
//! A read from the system's page cache costs a call and a copy. So a file keeps the chunks that
//! searches have read, while the cache has room. Nothing is evicted: a merge gives the room back.

use std::borrow::Cow;
use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use serde::Serialize;

use super::folder::{Folder, damaged, disk_failed};
use crate::backend::{codec, touch};
use crate::domain::Result;

/// How much a merge reads or writes at once.
const BUFFER_BYTES: usize = if cfg!(test) { 1 << 10 } else { 128 << 10 };
const CHUNK_BYTES: usize = if cfg!(test) { 1 << 10 } else { 64 << 10 };

pub enum Blob {
    Memory(Vec<u8>),
    Disk { disk: BlobFile, length: u64, chunks: Box<[OnceLock<Box<[u8]>>]> },
}

pub struct BlobFile {
    pub file: File,
    pub folder: Arc<Folder>,
    /// The bytes that all files of the index may still keep in memory.
    pub cache_room: Arc<AtomicU64>,
}

/// Reads from front to back, a buffer at a time, and leaves the cache alone.
pub struct Scan<'a> {
    blob: &'a Blob,
    buffer: Vec<u8>,
    start: u64,
}

pub struct BlobWriter {
    buffer: Vec<u8>,
    written: u64,
    disk: Option<BlobFile>,
}

impl Default for Blob {
    fn default() -> Self {
        Self::Memory(Vec::new())
    }
}

impl Blob {
    pub fn open(disk: BlobFile) -> Result<Self> {
        let length = disk.file.metadata().map_err(disk_failed)?.len();
        let chunks = (0..length.div_ceil(CHUNK_BYTES as u64)).map(|_| OnceLock::new()).collect();
        Ok(Self::Disk { disk, length, chunks })
    }

    pub fn length(&self) -> u64 {
        match self {
            Self::Memory(bytes) => bytes.len() as u64,
            Self::Disk { length, .. } => *length,
        }
    }

    pub fn read(&self, span: Range<u64>) -> Result<Cow<'_, [u8]>> {
        if let Some(bytes) = self.in_memory(&span) {
            return Ok(Cow::Borrowed(bytes));
        }
        self.cache_chunk_at(span.start)?;
        self.read_once(span)
    }

    /// As `read`, but it adds nothing to the cache.
    pub fn read_once(&self, span: Range<u64>) -> Result<Cow<'_, [u8]>> {
        self.in_memory(&span).map_or_else(|| self.copy(span).map(Cow::Owned), |it| Ok(it.into()))
    }

    /// Reads past the cache.
    pub fn copy(&self, span: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.read_into(span, &mut bytes).map(|()| bytes)
    }

    /// Starts to bring these bytes into the processor's cache, if they are in memory.
    pub fn touch(&self, span: &Range<u64>) {
        touch(self.in_memory(span).unwrap_or_default());
    }

    pub fn scan(&self) -> Scan<'_> {
        Scan { blob: self, buffer: Vec::new(), start: 0 }
    }

    /// The part of `row` before its CRC-32. A row that fails the check has the index rebuilt.
    pub fn checked<'a>(&self, row: &'a [u8]) -> Result<&'a [u8]> {
        match row.split_last_chunk() {
            Some((bytes, crc)) if crc32fast::hash(bytes) == u32::from_le_bytes(*crc) => Ok(bytes),
            _ => self.fail(),
        }
    }

    pub fn fail<T>(&self) -> Result<T> {
        match self {
            Self::Memory(_) => Err(damaged()),
            Self::Disk { disk, .. } => disk.folder.watch(|| Err(damaged())),
        }
    }

    fn in_memory(&self, span: &Range<u64>) -> Option<&[u8]> {
        let (start, length) = (span.start as usize, (span.end - span.start) as usize);
        let rest = match self {
            Self::Memory(bytes) => bytes.get(start..)?,
            Self::Disk { chunks, .. } => {
                chunks.get(start / CHUNK_BYTES)?.get()?.get(start % CHUNK_BYTES..)?
            }
        };
        rest.get(..length)
    }

    fn cache_chunk_at(&self, at: u64) -> Result<()> {
        let Self::Disk { disk, length, chunks } = self else { return Ok(()) };
        let slot = chunks.get(at as usize / CHUNK_BYTES).filter(|slot| slot.get().is_none());
        let Some(slot) = slot else { return Ok(()) };
        let start = at - at % CHUNK_BYTES as u64;
        let bytes = (length - start).min(CHUNK_BYTES as u64);
        let take = |room: u64| room.checked_sub(bytes);
        if disk.cache_room.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take).is_ok()
            && slot.set(self.copy(start..start + bytes)?.into()).is_err()
        {
            disk.cache_room.fetch_add(bytes, Ordering::Relaxed);
        }
        Ok(())
    }

    fn read_into(&self, span: Range<u64>, bytes: &mut Vec<u8>) -> Result<()> {
        let Self::Disk { disk, .. } = self else { return Err(damaged()) };
        bytes.resize((span.end - span.start) as usize, 0);
        disk.folder.watch(|| disk.file.read_exact_at(bytes, span.start).map_err(disk_failed))
    }
}

impl Drop for Blob {
    fn drop(&mut self) {
        if let Self::Disk { disk, chunks, .. } = self {
            let kept = chunks.iter().filter_map(OnceLock::get).map(|chunk| chunk.len() as u64);
            disk.cache_room.fetch_add(kept.sum(), Ordering::Relaxed);
        }
    }
}

impl Scan<'_> {
    /// Spans must ascend.
    pub fn read(&mut self, span: Range<u64>) -> Result<&[u8]> {
        if let Some(bytes) = self.blob.in_memory(&span) {
            return Ok(bytes);
        }
        if span.end > self.start + self.buffer.len() as u64 {
            let ahead = (span.start + BUFFER_BYTES as u64).min(self.blob.length());
            self.blob.read_into(span.start..span.end.max(ahead), &mut self.buffer)?;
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

    /// As `push_checked`, for a value so large that its encoding should not be in memory beside it.
    pub fn push_encoded(&mut self, value: &impl Serialize) -> Result<u64> {
        let mut crc = crc32fast::Hasher::new();
        codec::encode_in_pieces(value, |bytes| {
            crc.update(bytes);
            bytes.chunks(BUFFER_BYTES).try_for_each(|chunk| self.push(chunk).map(drop))
        })?;
        self.push(&crc.finalize().to_le_bytes())
    }

    /// Gives the end of these bytes.
    pub fn push(&mut self, bytes: &[u8]) -> Result<u64> {
        self.buffer.extend_from_slice(bytes);
        if let Some(disk) = self.disk.as_mut().filter(|_| self.buffer.len() >= BUFFER_BYTES) {
            disk.file.write_all(&self.buffer).map_err(disk_failed)?;
            self.written += self.buffer.len() as u64;
            self.buffer.clear();
        }
        Ok(self.written + self.buffer.len() as u64)
    }

    /// A file is durable once this returns, so that a manifest may name it.
    pub fn finish(self) -> Result<Blob> {
        let Some(mut disk) = self.disk else { return Ok(Blob::Memory(self.buffer)) };
        let written = disk.file.write_all(&self.buffer);
        written.and_then(|()| disk.file.sync_all()).map_err(disk_failed)?;
        Blob::open(disk)
    }
}

/// Where one row lies, among rows that lie end to end and have these ends.
pub fn row_span(ends: &[u64], row: usize) -> Range<u64> {
    row.checked_sub(1).map_or(0, |before| ends[before])..ends[row]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_value_becomes_one_checked_row_without_a_copy_in_memory() {
        let root = tempfile::tempdir().unwrap();
        let mut writer = BlobWriter::new(Some(BlobFile {
            file: tempfile::tempfile().unwrap(),
            folder: Arc::new(Folder::current(root.path())),
            cache_room: Arc::default(),
        }));
        let value = (7_u32, "arrays".repeat(50 * BUFFER_BYTES), [300_u64; 3]);
        let span = writer.push(b"blocks").unwrap()..writer.push_encoded(&value).unwrap();
        assert!(writer.buffer.capacity() <= 4 * BUFFER_BYTES);
        let blob = writer.finish().unwrap();
        let row = blob.copy(span).unwrap();
        assert_eq!(blob.checked(&row).unwrap(), codec::encode(&value).unwrap());
    }
}
