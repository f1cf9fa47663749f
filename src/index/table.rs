//! Terms in order, each with a short list of ordinals, packed into blocks.
//!
//! A row is the key's length (2 bytes), the count of ordinals (1), the key, and the ordinals (4 each).
//! A block is some rows and their CRC-32.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::blob::{Blob, BlobFile, BlobWriter, Scan, row_span};
use super::packed;
use super::term::{lead, order};
use crate::domain::{Error, Ordinal, Result};

/// A lookup checks and scans one block, and each block takes 16 bytes of memory.
const BLOCK_BYTES: usize = if cfg!(test) { 128 } else { 512 };
const SAMPLE_BLOCKS: usize = if cfg!(test) { 3 } else { 32 };
const ROW_HEAD_BYTES: usize = 3;

pub struct Table {
    pub fences: Fences,
    pub blocks: Blob,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Fences {
    /// Of each block's first key.
    #[serde(with = "packed")]
    leads: Vec<u64>,
    #[serde(with = "packed")]
    ends: Vec<u64>,
    /// The last of each `SAMPLE_BLOCKS` leads. These stay in the processor's cache, and all would not.
    #[serde(with = "packed")]
    samples: Vec<u64>,
}

#[derive(Clone, Copy)]
pub struct Row<'a> {
    pub key: &'a [u8],
    packed: &'a [u8],
}

/// Whether a lookup keeps the chunk that it reads.
#[derive(Clone, Copy, PartialEq)]
pub enum Caching {
    Keep,
    Pass,
}

/// Reads rows in order. It starts before the first.
pub struct Cursor<'a> {
    table: &'a Table,
    /// Set if the whole table will be read.
    scan: Option<Scan<'a>>,
    next_block: usize,
    block: Vec<u8>,
    /// Where the row's key starts, where its ordinals start, and where they end.
    bounds: [usize; 3],
}

pub struct TableWriter {
    fences: Fences,
    blocks: BlobWriter,
    block: Vec<u8>,
}

impl Table {
    pub fn get<T>(&self, key: &[u8], read: impl Fn(Row<'_>) -> T) -> Result<Option<T>> {
        let first = |row: Row<'_>| Some((row.key == key).then(|| read(row)));
        self.find_from(key, Caching::Keep, first).map(Option::flatten)
    }

    /// Gives `find` the rows whose keys start with `start`, in order, until it finds something.
    /// A `start` of under eight bytes reaches only the block that would hold it.
    pub fn find_from<T>(
        &self,
        start: &[u8],
        caching: Caching,
        mut find: impl FnMut(Row<'_>) -> Option<T>,
    ) -> Result<Option<T>> {
        let home = self.block_of(start)?;
        let next = home.map_or(0, |home| home + 1);
        let following = self.fences.leads[next..].iter().take_while(|it| **it == lead(start));
        for number in home.into_iter().chain(following.zip(next..).map(|(_, number)| number)) {
            let block = match caching {
                Caching::Keep => self.blocks.read(self.fences.span(number))?,
                Caching::Pass => self.blocks.read_once(self.fences.span(number))?,
            };
            let (block, mut at) = (self.blocks.checked(&block)?, 0);
            while at < block.len() {
                let bounds = self.row_bounds(block, at)?;
                let row = Row::within(block, bounds);
                at = bounds[2];
                if order(row.key, start).is_lt() {
                    continue;
                }
                if !row.key.starts_with(start) {
                    return Ok(None);
                }
                if let Some(found) = find(row) {
                    return Ok(Some(found));
                }
            }
        }
        Ok(None)
    }

    /// Starts to bring the block of a hashed term into the processor's cache, if it is in memory.
    pub fn touch(&self, key: &[u8]) {
        let block = self.fences.blocks_before(lead(key)).checked_sub(1);
        block.iter().for_each(|block| self.blocks.touch(&self.fences.span(*block)));
    }

    pub fn rows(&self) -> Cursor<'_> {
        Cursor { scan: Some(self.blocks.scan()), ..self.rows_from(0) }
    }

    /// Starts with the block that would hold `key`.
    pub fn rows_near(&self, key: &[u8]) -> Result<Cursor<'_>> {
        Ok(self.rows_from(self.block_of(key)?.unwrap_or(0)))
    }

    fn rows_from(&self, next_block: usize) -> Cursor<'_> {
        Cursor { table: self, scan: None, next_block, block: Vec::new(), bounds: [0; 3] }
    }

    #[inline]
    fn row_bounds(&self, block: &[u8], at: usize) -> Result<[usize; 3]> {
        row_bounds(block, at).map_or_else(|| self.blocks.fail(), Ok)
    }

    fn block_of(&self, key: &[u8]) -> Result<Option<usize>> {
        let (leads, wanted) = (&self.fences.leads, lead(key));
        let mut low = self.fences.blocks_before(wanted);
        let mut high = low;
        if leads.get(low) == Some(&wanted) {
            high += leads[low..].partition_point(|lead| *lead == wanted);
        }
        // Readable terms share their leads, and only the blocks themselves tell those apart.
        while low < high {
            let middle = low.midpoint(high);
            let block = self.blocks.read(self.fences.span(middle))?;
            let block = self.blocks.checked(&block)?;
            match Row::within(block, self.row_bounds(block, 0)?).key <= key {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        Ok(low.checked_sub(1))
    }
}

impl Fences {
    /// Where the last block ends.
    pub fn end(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    /// How many blocks start with a lower lead.
    fn blocks_before(&self, wanted: u64) -> usize {
        let first = self.samples.partition_point(|lead| *lead < wanted) * SAMPLE_BLOCKS;
        let near = self.leads.iter().skip(first).take(SAMPLE_BLOCKS);
        first + near.filter(|lead| **lead < wanted).count()
    }

    fn span(&self, block: usize) -> Range<u64> {
        row_span(&self.ends, block)
    }
}

impl<'a> Row<'a> {
    pub fn ordinals(self) -> impl ExactSizeIterator<Item = Ordinal> + 'a {
        self.packed.as_chunks().0.iter().copied().map(Ordinal::from_le_bytes)
    }

    #[inline]
    fn within(block: &'a [u8], [key, packed, end]: [usize; 3]) -> Self {
        Self { key: &block[key..packed], packed: &block[packed..end] }
    }
}

impl Cursor<'_> {
    /// Moves to the next row, and says whether there is one.
    #[inline]
    pub fn advance(&mut self) -> Result<bool> {
        let mut at = self.bounds[2];
        if at == self.block.len() {
            if self.next_block == self.table.fences.ends.len() {
                return Ok(false);
            }
            self.read_next_block()?;
            at = 0;
        }
        self.bounds = self.table.row_bounds(&self.block, at)?;
        Ok(true)
    }

    #[inline]
    pub fn row(&self) -> Row<'_> {
        Row::within(&self.block, self.bounds)
    }

    fn read_next_block(&mut self) -> Result<()> {
        let Table { fences, blocks } = self.table;
        let span = fences.span(self.next_block);
        let block = match &mut self.scan {
            Some(scan) => scan.read(span)?.into(),
            None => blocks.read(span)?,
        };
        blocks.checked(&block)?.clone_into(&mut self.block);
        self.next_block += 1;
        Ok(())
    }
}

impl TableWriter {
    /// Without a file, the table stays in memory.
    pub fn new(file: Option<BlobFile>) -> Self {
        let block = Vec::with_capacity(2 * BLOCK_BYTES);
        Self { fences: Fences::default(), blocks: BlobWriter::new(file), block }
    }

    /// For so many rows, whose keys and ordinals take so many bytes.
    pub fn reserve(&mut self, rows: usize, bytes: usize) {
        let bytes = bytes + rows * ROW_HEAD_BYTES;
        self.blocks.reserve(bytes + bytes.div_ceil(BLOCK_BYTES) * size_of::<u32>());
    }

    /// Keys must ascend.
    #[inline(always)]
    pub fn push(&mut self, key: &[u8], ordinals: &[Ordinal]) -> Result<()> {
        if self.block.is_empty() {
            let Fences { leads, samples, .. } = &mut self.fences;
            leads.push(lead(key));
            samples.extend(leads.last().filter(|_| leads.len() % SAMPLE_BLOCKS == 0));
        }
        let [low, high] = u16::try_from(key.len()).map_err(Error::internal)?.to_le_bytes();
        self.block.extend([low, high, u8::try_from(ordinals.len()).map_err(Error::internal)?]);
        self.block.extend_from_slice(key);
        ordinals.iter().for_each(|ordinal| self.block.extend(ordinal.to_le_bytes()));
        if self.block.len() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    /// More may follow the blocks before they are finished.
    pub fn finish(mut self) -> Result<(Fences, BlobWriter)> {
        if !self.block.is_empty() {
            self.end_block()?;
        }
        Ok((self.fences, self.blocks))
    }

    fn end_block(&mut self) -> Result<()> {
        self.fences.ends.push(self.blocks.push_checked(&[&self.block])?);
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
