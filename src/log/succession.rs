//! The steps by which one generation of volumes follows another. The log is whole after each.
//!
//! 1. A new tail is made, and the old one is closed. Writers go on in the new one.
//! 2. The caller fills a base with what is to be kept of all closed volumes.
//! 3. The base is closed, which puts it in use.
//! 4. The volumes that it stands for are deleted.

use std::sync::Arc;

use super::base::{Base, BaseWriter, taken_over};
use super::layout::{Layout, gone};
use super::volume_log::LOOK_EVERY;
use super::volumes::{Volume, Volumes};
use crate::backend::crash_point;
use crate::domain::{Result, Sequence};

/// A node looks at the log once a second, even if it is idle.
const LOOKS_BEFORE_DELETING: u32 = 3;
/// Where there is no room for two limits, the new tail starts with this part of the old one's.
const FIRST_LIMIT_DIVISOR: u64 = 10;

pub struct Succession {
    volumes: Arc<dyn Volumes>,
    generation: u32,
    limit_bytes: Option<u64>,
}

impl Succession {
    /// Clears away what earlier runs have left, and makes the new tail. Writers notice nothing of this.
    pub async fn prepare(volumes: Arc<dyn Volumes>) -> Result<Self> {
        delete_unused(&*volumes).await?;
        let (layout, mut limit_bytes) = (Layout::load(&*volumes, &Layout::first()).await?, None);
        for tail in &layout.tails {
            let extent = volumes.extent(tail.volume).await?.ok_or_else(gone)?;
            limit_bytes = extent.limit_bytes.map(|own| own.max(limit_bytes.unwrap_or(0)));
        }
        let old = layout.open().volume;
        let new = Volume::tail(old.generation + 1);
        if let Err(failure) = volumes.create(new, old, limit_bytes).await {
            let smaller = limit_bytes.ok_or(failure)? / FIRST_LIMIT_DIVISOR;
            volumes.create(new, old, Some(smaller)).await?;
        }
        Ok(Self { volumes, generation: new.generation, limit_bytes })
    }

    /// Gives the last sequence of the closed volumes, and the base that is to stand for them.
    pub async fn switch(&self) -> Result<(Sequence, BaseWriter)> {
        let (volumes, new) = (&*self.volumes, Volume::tail(self.generation));
        if volumes.extent(new).await?.is_none_or(|extent| extent.end.0 > 0) {
            return Err(taken_over());
        }
        crash_point("compaction");
        volumes.close(Volume::tail(self.generation - 1)).await?;
        crash_point("compaction");
        let tail = Layout::load(volumes, &Layout::first()).await?.open();
        if tail.volume != new {
            return Err(taken_over());
        }
        let is_limited = self.limit_bytes.is_some();
        let base = BaseWriter::create(Arc::clone(&self.volumes), self.generation, is_limited);
        Ok((tail.after, base.await?))
    }

    /// Once the base is finished, or has failed.
    pub async fn clean_up(&self) -> Result<()> {
        crash_point("compaction");
        tokio::time::sleep(LOOK_EVERY * LOOKS_BEFORE_DELETING).await;
        delete_unused(&*self.volumes).await?;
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

/// The bases that were never finished, and all that the newest whole one stands for.
async fn delete_unused(volumes: &dyn Volumes) -> Result<()> {
    let listed = volumes.list().await?;
    for &volume in listed.iter().rev().filter(|volume| volume.is_base) {
        // If another compaction is still filling it, that can no longer finish.
        volumes.close(volume).await?;
        let extent = volumes.extent(volume).await?.filter(|extent| extent.is_closed);
        if Base::load(volumes, volume, extent.ok_or_else(taken_over)?.end).await?.is_none() {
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
