//! Terms in order, each with a short list of ordinals, packed into blocks in memory or in sled.
//!
//! sled costs microseconds and hundreds of bytes per key, so it gets one key per block, not per row.
//! A row is the key's length (2 bytes), the count of ordinals (1), the key, and the ordinals (4 each).

use serde::{Deserialize, Serialize};

use super::folder::damaged;
use super::store::{Block, Shelf};
use super::term::{Term, order};
use crate::domain::{Error, Ordinal, Result};

/// sled reads up to 16 blocks for one that is not cached. Yet at 1 KiB, its files are twice as large.
const BLOCK_BYTES: usize = if cfg!(test) { 256 } else { 2_048 };
const ROW_HEAD_BYTES: usize = 3;

#[derive(Default, Serialize, Deserialize)]
pub struct Table {
    /// The first key of each block.
    fences: Vec<Term>,
    #[serde(skip)]
    blocks: Blocks,
}

enum Blocks {
    Memory(Vec<Block>),
    Disk(Shelf),
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub key: &'a [u8],
    packed: &'a [u8],
}

/// Reads rows in order, without copying them. It starts before the first.
pub struct Cursor<'a> {
    table: &'a Table,
    next_block: usize,
    block: Block,
    /// Where the row's key starts, where its ordinals start, and where they end.
    bounds: [usize; 3],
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

    pub fn get<T>(&self, key: &[u8], read: impl FnOnce(Row<'_>) -> T) -> Result<Option<T>> {
        let Some(number) = self.block_of(key) else { return Ok(None) };
        let block = self.block(number)?;
        let (block, mut at) = (&block[..], 0);
        while at < block.len() {
            let bounds = self.row_bounds(block, at)?;
            let row = Row::within(block, bounds);
            if order(row.key, key).is_ge() {
                return Ok((row.key == key).then(|| read(row)));
            }
            at = bounds[2];
        }
        Ok(None)
    }

    /// Starts with the block that would hold `key`.
    pub fn rows_near(&self, key: &[u8]) -> Cursor<'_> {
        let next_block = self.block_of(key).unwrap_or(0);
        Cursor { table: self, next_block, block: Block::default(), bounds: [0; 3] }
    }

    #[inline]
    fn row_bounds(&self, block: &[u8], at: usize) -> Result<[usize; 3]> {
        match (row_bounds(block, at), &self.blocks) {
            (Some(bounds), _) => Ok(bounds),
            (None, Blocks::Disk(shelf)) => shelf.fail(damaged()),
            (None, Blocks::Memory(_)) => Err(damaged()),
        }
    }

    fn block_of(&self, key: &[u8]) -> Option<usize> {
        self.fences.partition_point(|fence| order(fence.bytes(), key).is_le()).checked_sub(1)
    }

    fn block(&self, number: usize) -> Result<Block> {
        match &self.blocks {
            Blocks::Memory(blocks) => blocks.get(number).cloned().ok_or_else(damaged),
            Blocks::Disk(shelf) => shelf.get(number),
        }
    }
}

impl<'a> Row<'a> {
    pub fn ordinals(self) -> impl ExactSizeIterator<Item = Ordinal> + 'a {
        self.packed.as_chunks().0.iter().copied().map(Ordinal::from_le_bytes)
    }

    fn within(block: &'a [u8], [key, packed, end]: [usize; 3]) -> Self {
        Self { key: &block[key..packed], packed: &block[packed..end] }
    }
}

impl Cursor<'_> {
    /// Moves to the next row, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        let mut at = self.bounds[2];
        if at == self.block.len() {
            if self.next_block == self.table.fences.len() {
                return Ok(false);
            }
            (self.block, at) = (self.table.block(self.next_block)?, 0);
            self.next_block += 1;
        }
        self.bounds = self.table.row_bounds(&self.block, at)?;
        Ok(true)
    }

    pub fn row(&self) -> Row<'_> {
        Row::within(&self.block, self.bounds)
    }
}

impl TableWriter {
    /// Without a shelf, the table stays in memory.
    pub fn new(shelf: Option<Shelf>) -> Self {
        let blocks = shelf.map(Blocks::Disk).unwrap_or_default();
        Self { table: Table { fences: Vec::new(), blocks }, block: Vec::new() }
    }

    /// Keys must ascend.
    pub fn push(&mut self, key: &[u8], ordinals: &[Ordinal]) -> Result<()> {
        if self.block.is_empty() {
            self.table.fences.push(Term::of(key));
        }
        let [low, high] = u16::try_from(key.len()).map_err(Error::internal)?.to_le_bytes();
        self.block.extend([low, high, u8::try_from(ordinals.len()).map_err(Error::internal)?]);
        self.block.extend_from_slice(key);
        ordinals.iter().for_each(|ordinal| self.block.extend(ordinal.to_le_bytes()));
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
            Blocks::Memory(blocks) => blocks.push(self.block[..].into()),
            Blocks::Disk(shelf) => shelf.put(self.table.fences.len() - 1, &self.block)?,
        }
        self.block.clear();
        Ok(())
    }
}

#[inline]
fn row_bounds(block: &[u8], at: usize) -> Option<[usize; 3]> {
    let [low, high, count]: [u8; ROW_HEAD_BYTES] = *block.get(at..)?.first_chunk()?;
    let key = at + ROW_HEAD_BYTES;
    let packed = key + usize::from(u16::from_le_bytes([low, high]));
    let end = packed + usize::from(count) * size_of::<Ordinal>();
    (end <= block.len()).then_some([key, packed, end])
}
