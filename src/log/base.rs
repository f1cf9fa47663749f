//! A base: the frames that a compaction has kept, many to a message, under the sequences that they had.
//!
//! A block is a 1, and then each frame after its sequence and its length. The last sequence of each
//! block follows in the directory. A trailer with the number of blocks ends it, and closing it puts it in use.

use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes};
use futures_util::{StreamExt, TryStreamExt};
use itertools::Itertools;

use super::packs::{PACK_BYTES, pack};
use super::volumes::{Span, Volume, Volumes};
use crate::backend::{Batches, Message, crash_point};
use crate::domain::{Error, Result, Sequence};

const BLOCK: u8 = 1;
const DIRECTORY: u8 = 2;
/// Names the format too.
const TRAILER: &[u8] = b"base 1";
const FRAME_HEADER_BYTES: usize = size_of::<u64>() + size_of::<u32>();
/// The most that a block of one frame adds to that.
pub const BLOCK_OVERHEAD_BYTES: usize = 1 + FRAME_HEADER_BYTES;
const DIRECTORY_SEQUENCES: usize = 8_192;
/// More than a store adds to a message.
const STORED_OVERHEAD_BYTES: u64 = 512;

pub struct Base {
    pub volume: Volume,
    directory: Vec<Sequence>,
}

pub struct BaseWriter {
    volumes: Arc<dyn Volumes>,
    volume: Volume,
    created: i64,
    directory: Vec<Sequence>,
    /// What waits for the next block. The frames of one sequence always share theirs.
    frames: Vec<Message>,
    frame_bytes: usize,
    stored: Sequence,
    stored_bytes: u64,
    limit_bytes: Option<u64>,
}

impl Base {
    /// For a volume that was closed at `end`. `None` if that was before it was finished.
    pub async fn load(
        volumes: &dyn Volumes,
        volume: Volume,
        end: Sequence,
    ) -> Result<Option<Self>> {
        if end == Sequence(0) {
            return Ok(None);
        }
        let last = volumes.get(volume, end).await?.ok_or_else(damaged)?;
        let Some(mut trailer) = last.strip_prefix(TRAILER) else { return Ok(None) };
        let blocks = trailer.try_get_u64().ok().filter(|it| *it < end.0).ok_or_else(damaged)?;
        let span = Span { after: Sequence(blocks), end: end - 1, is_gentle: false };
        let messages = volumes.read(volume, span).await?.try_concat().await?;
        let parts = messages.iter().filter_map(|it| it.bytes.strip_prefix(&[DIRECTORY]));
        let numbers = parts.flat_map(|part| part.as_chunks().0);
        let directory = numbers.map(|it| Sequence(u64::from_be_bytes(*it))).collect_vec();
        let is_sound = directory.len() as u64 == blocks && directory.is_sorted();
        if is_sound { Ok(Some(Self { volume, directory })) } else { Err(damaged()) }
    }

    /// The last sequence that it stands for.
    pub fn end(&self) -> Sequence {
        self.directory.last().copied().unwrap_or_default()
    }

    /// What stands for this sequence: its own frames, or else those of the next that has any.
    pub async fn get(&self, volumes: &dyn Volumes, sequence: Sequence) -> Result<Option<Bytes>> {
        let block = volumes.get(self.volume, self.block_of(sequence)).await?;
        let frames = frames_in(block.unwrap_or_default()).collect_vec();
        let mut groups = frames.chunk_by(|a, b| a.sequence == b.sequence);
        let group = groups.find(|group| group[0].sequence >= sequence);
        Ok(group.and_then(|group| pack(group.iter().map(|it| it.bytes.clone()).collect())))
    }

    /// It goes on to what stands for the span's end.
    pub async fn read(&self, volumes: &dyn Volumes, span: Span) -> Result<Batches> {
        let (after, end) = (self.block_of(span.after + 1) - 1, self.block_of(span.end));
        let blocks = volumes.read(self.volume, Span { after, end, ..span }).await?;
        let open = move |blocks: Vec<Message>| {
            let frames = blocks.into_iter().flat_map(|block| frames_in(block.bytes));
            let mut frames = frames.filter(|frame| frame.sequence > span.after).collect_vec();
            if let Some(last) = frames.iter().map(|it| it.sequence).find(|it| *it >= span.end) {
                frames.retain(|frame| frame.sequence <= last);
            }
            frames
        };
        Ok(blocks.map_ok(open).boxed())
    }

    fn block_of(&self, sequence: Sequence) -> Sequence {
        Sequence(self.directory.partition_point(|last| *last < sequence) as u64 + 1)
    }
}

impl BaseWriter {
    /// It raises its limit if it outgrows that.
    pub async fn create(
        volumes: Arc<dyn Volumes>,
        generation: u32,
        limit_bytes: Option<u64>,
    ) -> Result<Self> {
        let (volume, limit_bytes) = (Volume::base(generation), limit_bytes.map(with_margin));
        volumes.create(volume, Volume::tail(generation - 1), limit_bytes).await?;
        let extent = volumes.extent(volume).await?.ok_or_else(taken_over)?;
        let (directory, frames, stored) = Default::default();
        Ok(Self {
            created: extent.created,
            volumes,
            volume,
            directory,
            frames,
            frame_bytes: 0,
            stored,
            stored_bytes: 0,
            limit_bytes: extent.limit_bytes,
        })
    }

    pub async fn push(&mut self, frames: Vec<Message>) -> Result<()> {
        let mut frames = frames.into_iter().peekable();
        while let Some(first) = frames.next() {
            let sequence = first.sequence;
            let rest = frames.peeking_take_while(|frame| frame.sequence == sequence);
            let group = [first].into_iter().chain(rest).collect_vec();
            let bytes: usize = group.iter().map(|it| FRAME_HEADER_BYTES + it.bytes.len()).sum();
            let is_continued = self.frames.last().is_some_and(|last| last.sequence == sequence);
            if self.frame_bytes + bytes > PACK_BYTES && !is_continued {
                self.store_block().await?;
            }
            self.frames.extend(group);
            self.frame_bytes += bytes;
        }
        Ok(())
    }

    /// From here on it stands for all earlier volumes.
    pub async fn finish(mut self) -> Result<()> {
        self.store_block().await?;
        let directory = std::mem::take(&mut self.directory);
        for part in directory.chunks(DIRECTORY_SEQUENCES) {
            let numbers = part.iter().flat_map(|sequence| sequence.0.to_be_bytes());
            self.store([DIRECTORY].into_iter().chain(numbers).collect()).await?;
        }
        // In one that was made anew, the earlier blocks are another run's.
        let extent = self.volumes.extent(self.volume).await;
        let extent = unless_deleted(&*self.volumes, self.volume, extent).await?;
        extent.filter(|it| it.created == self.created).ok_or_else(taken_over)?;
        self.store([TRAILER, &(directory.len() as u64).to_be_bytes()].concat()).await?;
        crash_point("compaction");
        unless_deleted(&*self.volumes, self.volume, self.volumes.close(self.volume).await).await
    }

    async fn store_block(&mut self) -> Result<()> {
        let Some(last) = self.frames.last() else { return Ok(()) };
        self.directory.push(last.sequence);
        let mut block = Vec::with_capacity(1 + std::mem::take(&mut self.frame_bytes));
        block.push(BLOCK);
        for Message { sequence, bytes } in self.frames.drain(..) {
            block.put_u64(sequence.0);
            block.put_u32(bytes.len() as u32);
            block.put(bytes);
        }
        self.store(block).await
    }

    async fn store(&mut self, message: Vec<u8>) -> Result<()> {
        if message.len() > self.volumes.message_bytes_max() {
            let cause = format!("a block has {} bytes; raise max_payload in NATS", message.len());
            return Err(Error::internal(cause));
        }
        self.stored_bytes += message.len() as u64 + STORED_OVERHEAD_BYTES;
        let needed = self.stored_bytes + STORED_OVERHEAD_BYTES;
        if let Some(limit) = self.limit_bytes.as_mut().filter(|limit| **limit < needed) {
            *limit = with_margin(needed);
            self.volumes.raise_limit(self.volume, *limit).await?;
        }
        let stored = self.volumes.append(self.volume, self.stored, message.into()).await;
        if !unless_deleted(&*self.volumes, self.volume, stored).await? {
            return Err(taken_over());
        }
        self.stored = self.stored + 1;
        Ok(())
    }
}

/// It ends at damage, and the chain then notices the gap.
fn frames_in(mut block: Bytes) -> impl Iterator<Item = Message> {
    let is_block = block.try_get_u8() == Ok(BLOCK);
    std::iter::from_fn(move || {
        let sequence = Sequence(block.try_get_u64().ok().filter(|_| is_block)?);
        let length = block.try_get_u32().ok()? as usize;
        (length <= block.len()).then(|| Message { sequence, bytes: block.split_to(length) })
    })
}

fn with_margin(bytes: u64) -> u64 {
    bytes + bytes / 8 + PACK_BYTES as u64 / 2
}

/// A base that has gone in the middle of a call is no damage: another compaction has deleted it.
pub async fn unless_deleted<T>(
    volumes: &dyn Volumes,
    base: Volume,
    outcome: Result<T>,
) -> Result<T> {
    match outcome {
        Err(_) if volumes.list().await.is_ok_and(|listed| !listed.contains(&base)) => {
            Err(taken_over())
        }
        outcome => outcome,
    }
}

pub fn taken_over() -> Error {
    Error::Unavailable("another compaction has taken over".into())
}

fn damaged() -> Error {
    Error::internal("the compacted part of the log is damaged; restore the log from a backup")
}
