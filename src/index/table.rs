//! Terms in order, each with a short list of ordinals, packed into blocks.
//!
//! A row is the key's length (2 bytes), the count of ordinals (1), the key, and the ordinals (4 each).

use bytes::Bytes;

use super::Bit;
use super::folder::damaged;
use super::store::Shelf;
use super::term::{lead, order};
use crate::domain::{Error, Result};

/// A lookup scans one block, and sled reads eight or more from its disk at once. With its last row and its seal, a block fits an allocation of 2 KiB.
const BLOCK_BYTES: usize = if cfg!(test) { 128 } else { 1_952 };
const ROW_HEAD_BYTES: usize = 3;

pub struct TermTable {
    /// Of each block's first key.
    pub leads: Vec<u64>,
    pub blocks: Blocks,
}

pub enum Blocks {
    Memory(Vec<Bytes>),
    Sled(Shelf),
}

#[derive(Clone, Copy)]
pub struct TermRow<'a> {
    pub key: &'a [u8],
    packed: &'a [u8],
}

/// Reads rows in order. It starts before the first.
pub struct Cursor<'a> {
    table: &'a TermTable,
    next_block: usize,
    block: Bytes,
    /// Where the row's key starts, where its ordinals start, and where they end.
    bounds: [usize; 3],
}

pub struct TableWriter {
    table: TermTable,
    block: Vec<u8>,
    /// Of the last row.
    lead: u64,
}

impl TermTable {
    pub fn get<T>(&self, key: &[u8], read: impl Fn(TermRow<'_>) -> T) -> Result<Option<T>> {
        let first = |row: TermRow<'_>| Ok(Some((row.key == key).then(|| read(row))));
        self.find_from(key, first).map(Option::flatten)
    }

    /// Gives `find` the rows whose keys start with `start`, in order, until it finds something.
    pub fn find_from<T>(
        &self,
        start: &[u8],
        mut find: impl FnMut(TermRow<'_>) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        let mut rows = self.rows_from(self.block_of(start)?);
        while rows.advance()? {
            let row = rows.row();
            if order(row.key, start).is_lt() {
                continue;
            }
            if !row.key.starts_with(start) {
                break;
            }
            if let Some(found) = find(row)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    pub fn rows_from(&self, next_block: usize) -> Cursor<'_> {
        Cursor { table: self, next_block, block: Bytes::default(), bounds: [0; 3] }
    }

    pub fn fail<T>(&self) -> Result<T> {
        match &self.blocks {
            Blocks::Memory(_) => Err(damaged()),
            Blocks::Sled(shelf) => shelf.fail(),
        }
    }

    /// The one that would hold `key`.
    fn block_of(&self, key: &[u8]) -> Result<usize> {
        let wanted = lead(key);
        let mut low = self.leads.partition_point(|lead| *lead < wanted);
        let mut high = low;
        if self.leads.get(low) == Some(&wanted) {
            high += self.leads[low..].partition_point(|lead| *lead == wanted);
        }
        // Readable terms share their leads, and only the blocks themselves tell those apart.
        while low < high {
            let middle = low.midpoint(high);
            let mut rows = self.rows_from(middle);
            match rows.advance()? && rows.row().key <= key {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        Ok(low.saturating_sub(1))
    }
}

impl<'a> TermRow<'a> {
    pub fn ordinals(self) -> impl ExactSizeIterator<Item = Bit> + 'a {
        self.packed.as_chunks().0.iter().copied().map(Bit::from_le_bytes)
    }
}

impl Cursor<'_> {
    /// Moves to the next row, and says whether there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        let mut at = self.bounds[2];
        if at == self.block.len() {
            if self.next_block == self.table.leads.len() {
                return Ok(false);
            }
            self.read_next_block()?;
            at = 0;
        }
        self.bounds = row_bounds(&self.block, at).map_or_else(|| self.table.fail(), Ok)?;
        Ok(true)
    }

    #[inline]
    pub fn row(&self) -> TermRow<'_> {
        let (block, [key, packed, end]) = (&*self.block, self.bounds);
        TermRow { key: &block[key..packed], packed: &block[packed..end] }
    }

    fn read_next_block(&mut self) -> Result<()> {
        self.block = match &self.table.blocks {
            Blocks::Memory(blocks) => blocks[self.next_block].clone(),
            Blocks::Sled(shelf) => shelf.get(self.next_block)?.map_or_else(|| shelf.fail(), Ok)?,
        };
        self.next_block += 1;
        Ok(())
    }
}

impl TableWriter {
    /// Without a shelf, the table stays in memory.
    pub fn new(shelf: Option<Shelf>) -> Self {
        let blocks = shelf.map_or(Blocks::Memory(Vec::new()), Blocks::Sled);
        let block = Vec::with_capacity(2 * BLOCK_BYTES);
        Self { table: TermTable { leads: Vec::new(), blocks }, block, lead: 0 }
    }

    #[inline(always)]
    pub fn push(&mut self, key: &[u8], ordinals: &[Bit]) -> Result<()> {
        assert!(std::mem::replace(&mut self.lead, lead(key)) <= self.lead, "keys ascend");
        if self.block.is_empty() {
            self.table.leads.push(self.lead);
        }
        let [low, high] = u16::try_from(key.len()).map_err(Error::internal)?.to_le_bytes();
        self.block.extend([low, high, u8::try_from(ordinals.len()).map_err(Error::internal)?]);
        self.block.extend_from_slice(key);
        ordinals.iter().for_each(|ordinal| self.block.extend(ordinal.to_le_bytes()));
        if self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<TermTable> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        Ok(self.table)
    }

    fn end_block(&mut self) -> Result<()> {
        match &mut self.table.blocks {
            Blocks::Memory(blocks) => blocks.push(Bytes::copy_from_slice(&self.block)),
            Blocks::Sled(shelf) => shelf.put(self.table.leads.len() - 1, &self.block)?,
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
    let end = packed + usize::from(count) * size_of::<Bit>();
    (end <= block.len()).then_some([key, packed, end])
}
