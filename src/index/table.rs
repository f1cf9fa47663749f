//! Sorted rows, packed into blocks that lie in memory or in sled.
//!
//! sled costs microseconds and hundreds of bytes per key, so it gets one key per block, not per row.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::store::Shelf;
use super::term::Term;
use crate::domain::{Error, Result};

/// sled reads up to 16 blocks for one that is not cached. Yet at 1 KiB, its files are twice as large.
const BLOCK_BYTES: usize = if cfg!(test) { 256 } else { 4_096 };

pub type Row = (Bytes, Bytes);

#[derive(Default, Serialize, Deserialize)]
pub struct Table {
    /// The first key of each block.
    fences: Vec<Term>,
    #[serde(skip)]
    blocks: Blocks,
}

enum Blocks {
    Memory(Vec<Bytes>),
    Disk(Shelf),
}

pub struct TableWriter {
    table: Table,
    block: Vec<u8>,
}

impl Default for Blocks {
    fn default() -> Self {
        Self::Memory(Vec::new())
    }
}

impl Table {
    /// For a table that was just decoded.
    pub fn attach(&mut self, shelf: Shelf) {
        self.blocks = Blocks::Disk(shelf);
    }

    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let Some(number) = self.block_of(key) else { return Ok(None) };
        let block = self.block(number)?;
        let mut rest = &block[..];
        while !rest.is_empty() {
            let (found, value) = take_row(&mut rest)?;
            if found >= key {
                return Ok((found == key).then(|| block.slice_ref(value)));
            }
        }
        Ok(None)
    }

    /// In order, starting with the block that would hold `key`.
    pub fn rows_near(&self, key: &[u8]) -> impl Iterator<Item = Result<Row>> + use<'_> {
        let numbers = self.block_of(key).unwrap_or(0)..self.fences.len();
        numbers.flat_map(|number| self.rows_of(number).unwrap_or_else(|error| vec![Err(error)]))
    }

    fn rows_of(&self, number: usize) -> Result<Vec<Result<Row>>> {
        let block = self.block(number)?;
        let (mut rest, mut rows) = (&block[..], Vec::new());
        while !rest.is_empty() {
            let (key, value) = take_row(&mut rest)?;
            rows.push(Ok((block.slice_ref(key), block.slice_ref(value))));
        }
        Ok(rows)
    }

    fn block_of(&self, key: &[u8]) -> Option<usize> {
        self.fences.partition_point(|fence| fence.bytes() <= key).checked_sub(1)
    }

    fn block(&self, number: usize) -> Result<Bytes> {
        match &self.blocks {
            Blocks::Memory(blocks) => blocks.get(number).cloned().ok_or_else(damaged),
            Blocks::Disk(shelf) => shelf.get(number),
        }
    }
}

impl TableWriter {
    /// Without a shelf, the table stays in memory.
    pub fn new(shelf: Option<Shelf>) -> Self {
        let blocks = shelf.map(Blocks::Disk).unwrap_or_default();
        Self { table: Table { fences: Vec::new(), blocks }, block: Vec::new() }
    }

    /// Keys must ascend.
    pub fn push(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        if self.block.is_empty() {
            self.table.fences.push(Term::of(&[key]));
        }
        bincode::encode_into_std_write((key, value), &mut self.block, bincode::config::standard())
            .map_err(Error::internal)?;
        if self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<Table> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        Ok(self.table)
    }

    fn end_block(&mut self) -> Result<()> {
        match &mut self.table.blocks {
            Blocks::Memory(blocks) => blocks.push(Bytes::copy_from_slice(&self.block)),
            Blocks::Disk(shelf) => shelf.put(self.table.fences.len() - 1, &self.block)?,
        }
        self.block.clear();
        Ok(())
    }
}

fn take_row<'a>(rest: &mut &'a [u8]) -> Result<(&'a [u8], &'a [u8])> {
    let (row, length) = bincode::borrow_decode_from_slice(rest, bincode::config::standard())
        .map_err(|_| damaged())?;
    *rest = &rest[length..];
    Ok(row)
}

pub fn damaged() -> Error {
    Error::internal("the index is damaged; delete its folder and restart to rebuild it")
}
