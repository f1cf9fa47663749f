//! The steps by which one generation of volumes follows another. The log is whole after each.
//!
//! 1. A base and a new tail are made, and the old one is closed. Writers go on in the new one.
//! 2. The caller fills the base with what is to be kept of all closed volumes.
//! 3. The base is closed, which puts it in use.
//! 4. The volumes that it stands for are deleted.

use std::sync::Arc;

use super::base::{Base, BaseWriter, taken_over, unless_deleted};
use super::layout::{Layout, gone};
use super::volume_log::LOOK_EVERY;
use super::volumes::{Volume, Volumes};
use crate::backend::crash_point;
use crate::domain::{Result, Sequence};

/// A node looks at the log once a second, even if it is idle.
const LOOKS_BEFORE_DELETING: u32 = 3;
/// Where there is no room for two limits, the new tail starts with less, down to this.
const TAIL_BYTES_MIN: u64 = 256 << 10;

pub struct Succession {
    volumes: Arc<dyn Volumes>,
    generation: u32,
    limit_bytes: Option<u64>,
}

impl Succession {
    /// Clears away what earlier runs have left.
    pub async fn prepare(volumes: Arc<dyn Volumes>) -> Result<Self> {
        delete_unused(&*volumes, u32::MAX).await?;
        let (layout, mut limit_bytes) = (Layout::load(&*volumes, &Layout::first()).await?, None);
        for tail in &layout.tails {
            let extent = volumes.extent(tail.volume).await?.ok_or_else(gone)?;
            limit_bytes = extent.limit_bytes.map(|own| own.max(limit_bytes.unwrap_or(0)));
        }
        Ok(Self { volumes, generation: layout.open().volume.generation + 1, limit_bytes })
    }

    /// Whether the base needs its room set aside.
    pub fn is_limited(&self) -> bool {
        self.limit_bytes.is_some()
    }

    /// Gives the last sequence of the closed volumes, and the base that is to stand for them.
    /// If there is no room for both new volumes, it leaves the writers where they are.
    pub async fn switch(&self, base_bytes: Option<u64>) -> Result<(Sequence, BaseWriter)> {
        let volumes = &*self.volumes;
        let [old, new] = [self.generation - 1, self.generation].map(Volume::tail);
        let base =
            BaseWriter::create(Arc::clone(&self.volumes), self.generation, base_bytes).await?;
        let mut limit_bytes = self.limit_bytes;
        while let Err(failure) = volumes.create(new, old, limit_bytes).await {
            let halved =
                limit_bytes.map(|bytes| bytes / 2).filter(|bytes| *bytes >= TAIL_BYTES_MIN);
            limit_bytes = Some(halved.ok_or(failure)?);
        }
        if volumes.extent(new).await?.is_none_or(|extent| extent.end.0 > 0) {
            return Err(taken_over());
        }
        crash_point("compaction");
        volumes.close(old).await?;
        crash_point("compaction");
        let tail = Layout::load(volumes, &Layout::first()).await?.open();
        if tail.volume == new { Ok((tail.after, base)) } else { Err(taken_over()) }
    }

    /// After a failure, it deletes the base, unless that is whole. It leaves all to a compaction that has taken over.
    pub async fn conclude<T>(&self, outcome: Result<T>) -> Result<T> {
        match outcome {
            Ok(value) => self.clean_up().await.map(|()| value),
            Err(failure) if failure == taken_over() => Err(failure),
            Err(failure) => {
                let _ = self.clean_up().await;
                Err(failure)
            }
        }
    }

    async fn clean_up(&self) -> Result<()> {
        crash_point("compaction");
        // One server says at once that a stream is gone. In a cluster, a node's call could time out instead.
        if !self.volumes.settling_time().is_zero() {
            tokio::time::sleep(LOOK_EVERY * LOOKS_BEFORE_DELETING).await;
        }
        delete_unused(&*self.volumes, self.generation).await?;
        let tail = Volume::tail(self.generation);
        let present = self.volumes.extent(tail).await?.and_then(|extent| extent.limit_bytes);
        let Some((mut wanted, present)) = self.limit_bytes.zip(present) else { return Ok(()) };
        // The base may have taken a part of the room.
        while wanted > present && self.volumes.raise_limit(tail, wanted).await.is_err() {
            wanted -= wanted.div_ceil(16);
        }
        Ok(())
    }
}

/// The bases up to that generation which were never finished, and all that the newest whole one stands for.
async fn delete_unused(volumes: &dyn Volumes, generation: u32) -> Result<()> {
    let listed = volumes.list().await?;
    for &volume in listed.iter().rev().filter(|it| it.is_base && it.generation <= generation) {
        let is_whole = async {
            // If another compaction is still filling it, that can no longer finish.
            volumes.close(volume).await?;
            let extent = volumes.extent(volume).await?.filter(|extent| extent.is_closed);
            Ok(Base::load(volumes, volume, extent.ok_or_else(taken_over)?.end).await?.is_some())
        };
        if !unless_deleted(volumes, volume, is_whole.await).await? {
            volumes.delete(volume).await?;
            continue;
        }
        for &older in listed.iter().filter(|older| older.generation < volume.generation) {
            volumes.delete(older).await?;
            crash_point("compaction");
        }
        break;
    }
    Ok(())
}
