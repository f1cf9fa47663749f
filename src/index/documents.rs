//! A segment's sealed entities, end to end in memory or in one file.
//!
//! They are most of the index's bytes, and a page of results needs a few from all over. sled would
//! read 64 KiB for each; a plain file costs one small read, which the system's page cache serves.
//! A row is the tenant (4 bytes), the position (8), the sealed entity, and a CRC-32 of those (4).

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::folder::{Folder, damaged, disk_failed};
use crate::backend::background::Pacer;
use crate::domain::{Ordinal, Result};

/// How much a merge reads or writes at once.
const BUFFER_BYTES: usize = if cfg!(test) { 1 << 10 } else { 256 << 10 };
const ROW_OVERHEAD_BYTES: usize = 16;

/// An entity as the index holds it.
#[derive(Hash)]
pub struct Document {
    pub tenant: Ordinal,
    /// That of its last event.
    pub position: u64,
    pub sealed: Bytes,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Documents {
    /// In order of ordinal, and so of start.
    places: Vec<Place>,
    #[serde(skip)]
    rows: Rows,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Place {
    pub ordinal: Ordinal,
    length: u32,
    start: u64,
}

enum Rows {
    Memory(Bytes),
    Disk(DocumentFile),
}

pub struct DocumentFile {
    pub file: File,
    pub folder: Arc<Folder>,
}

/// Reads rows from front to back, a buffer at a time.
pub struct Scan<'a> {
    documents: &'a Documents,
    buffer: Bytes,
    start: u64,
}

pub struct DocumentsWriter {
    places: Vec<Place>,
    buffer: Vec<u8>,
    file: Option<DocumentFile>,
    pacer: Pacer,
}

impl Default for Rows {
    fn default() -> Self {
        Self::Memory(Bytes::new())
    }
}

impl Documents {
    /// For documents that were just decoded.
    pub fn attach(&mut self, file: DocumentFile) -> Result<()> {
        let is_whole = file.file.metadata().map_err(disk_failed)?.len() == self.bytes();
        self.rows = Rows::Disk(file);
        if is_whole { Ok(()) } else { Err(damaged()) }
    }

    pub fn get(&self, ordinal: Ordinal) -> Result<Document> {
        let place = self.place(ordinal).ok_or_else(damaged)?;
        self.watch(|| Document::parse(self.read(place.start, place.length as usize)?))
    }

    pub fn places(&self) -> &[Place] {
        &self.places
    }

    pub fn scan(&self) -> Scan<'_> {
        Scan { documents: self, buffer: Bytes::new(), start: 0 }
    }

    pub fn bytes(&self) -> u64 {
        end_of(&self.places)
    }

    fn place(&self, ordinal: Ordinal) -> Option<Place> {
        // Ordinals are dense until entities are changed or deleted.
        let dense = ordinal.checked_sub(self.places.first()?.ordinal)? as usize;
        let at = match self.places.get(dense) {
            Some(place) if place.ordinal == ordinal => dense,
            _ => self.places.binary_search_by_key(&ordinal, |place| place.ordinal).ok()?,
        };
        Some(self.places[at])
    }

    fn read(&self, start: u64, length: usize) -> Result<Bytes> {
        match &self.rows {
            Rows::Memory(rows) => Ok(rows.slice(start as usize..start as usize + length)),
            Rows::Disk(DocumentFile { file, .. }) => {
                let mut rows = vec![0; length];
                file.read_exact_at(&mut rows, start).map_err(disk_failed)?;
                Ok(rows.into())
            }
        }
    }

    fn watch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        match &self.rows {
            Rows::Memory(_) => work(),
            Rows::Disk(DocumentFile { folder, .. }) => folder.watch(work),
        }
    }
}

impl Document {
    fn parse(mut row: Bytes) -> Result<Self> {
        let (checked, crc) = row.split_last_chunk().ok_or_else(damaged)?;
        let (tenant, rest) = checked.split_first_chunk().ok_or_else(damaged)?;
        let (position, sealed) = rest.split_first_chunk().ok_or_else(damaged)?;
        if crc32fast::hash(checked) != u32::from_le_bytes(*crc) {
            return Err(damaged());
        }
        let (tenant, position) = (u32::from_le_bytes(*tenant), u64::from_le_bytes(*position));
        let (start, end) = (checked.len() - sealed.len(), checked.len());
        // Unlike `slice`, these leave the buffer unshared, which spares an allocation.
        bytes::Buf::advance(&mut row, start);
        row.truncate(end - start);
        Ok(Self { tenant, position, sealed: row })
    }
}

impl Scan<'_> {
    /// Places must ascend. A damaged row is passed on as it is, and found when it is read.
    pub fn row(&mut self, place: Place) -> Result<&[u8]> {
        let length = place.length as usize;
        if place.start + length as u64 > self.start + self.buffer.len() as u64 {
            let left = self.documents.bytes() - place.start;
            let wanted = left.min(length.max(BUFFER_BYTES) as u64) as usize;
            (self.buffer, self.start) = (self.documents.read(place.start, wanted)?, place.start);
        }
        Ok(&self.buffer[(place.start - self.start) as usize..][..length])
    }
}

impl DocumentsWriter {
    /// Without a file, the documents stay in memory.
    pub fn new(count: usize, file: Option<DocumentFile>) -> Self {
        Self { places: Vec::with_capacity(count), buffer: Vec::new(), file, pacer: Pacer::new() }
    }

    /// For a file that already holds exactly these documents.
    pub fn complete(documents: &Documents, file: DocumentFile) -> Self {
        Self { places: documents.places.clone(), ..Self::new(0, Some(file)) }
    }

    pub fn reserve(&mut self, documents: impl Iterator<Item = usize>) {
        self.buffer.reserve_exact(documents.map(|sealed| sealed + ROW_OVERHEAD_BYTES).sum());
    }

    /// Ordinals must ascend.
    pub fn push(&mut self, ordinal: Ordinal, document: &Document) -> Result<()> {
        let start = self.buffer.len();
        self.buffer.extend(document.tenant.to_le_bytes());
        self.buffer.extend(document.position.to_le_bytes());
        self.buffer.extend_from_slice(&document.sealed);
        self.buffer.extend(crc32fast::hash(&self.buffer[start..]).to_le_bytes());
        self.end_row(ordinal, self.buffer.len() - start)
    }

    /// As `push`, for a row from a scan.
    pub fn copy(&mut self, ordinal: Ordinal, row: &[u8]) -> Result<()> {
        self.buffer.extend_from_slice(row);
        self.end_row(ordinal, row.len())
    }

    /// A file is durable once this returns, so that a manifest may name it.
    pub fn finish(self) -> Result<Documents> {
        let Self { places, buffer, file, .. } = self;
        let Some(mut disk) = file else {
            return Ok(Documents { places, rows: Rows::Memory(buffer.into()) });
        };
        disk.file.write_all(&buffer).and_then(|()| disk.file.sync_all()).map_err(disk_failed)?;
        Ok(Documents { places, rows: Rows::Disk(disk) })
    }

    fn end_row(&mut self, ordinal: Ordinal, length: usize) -> Result<()> {
        self.pacer.step();
        self.places.push(Place { ordinal, length: length as u32, start: end_of(&self.places) });
        if let Some(disk) = self.file.as_mut().filter(|_| self.buffer.len() >= BUFFER_BYTES) {
            disk.file.write_all(&self.buffer).map_err(disk_failed)?;
            self.buffer.clear();
        }
        Ok(())
    }
}

fn end_of(places: &[Place]) -> u64 {
    places.last().map_or(0, |last| last.start + u64::from(last.length))
}
