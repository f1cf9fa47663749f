//! The audit trail: a stream of its own, in sealed batches.

mod auditor;
mod buffer;
mod entries;
mod high_water;
mod index;
mod jetstream;
mod sqlite;
mod strangers;

use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;

pub use auditor::Auditor;
pub use entries::{BatchPlace, batch_id, open_batch};
pub use high_water::{TrailMark, clear_mark};
pub use index::{Candidates, TrailIndex};
pub use jetstream::JetStreamAudit;
pub use sqlite::SqliteAudit;

use crate::backend::Batches;
use crate::backend::file::free_bytes;
use crate::domain::{Result, Sequence, Timestamp};

/// The trail and its index each leave this much of a disk to the log and the keys, or as much as they hold.
const SPARED_BYTES: u64 = 1 << 30;

#[async_trait]
pub trait AuditStore: Send + Sync {
    /// Stores durably. Sending the same `id` again after a failure stores nothing more.
    /// `at` is now, except in a restore. A store with a clock of its own goes by that.
    async fn append(&self, id: u128, batch: Bytes, at: Timestamp) -> Result<()>;

    fn batch_bytes_max(&self) -> usize {
        usize::MAX
    }

    /// The last sequence that was given to a batch, even if retention has removed that batch.
    async fn end(&self) -> Result<Sequence>;

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>>;

    /// The first sequence that retention has left, or 0.
    async fn first(&self) -> Result<Sequence>;

    /// The sequence up to which every batch was stored before `time`.
    async fn last_before(&self, time: Timestamp) -> Result<Sequence>;

    /// Every batch from after `after` to the present end, or else an error.
    async fn read(&self, after: Sequence) -> Result<Batches>;

    /// Whether the store drops old batches by a setting of its own.
    async fn has_retention(&self) -> Result<bool> {
        Ok(false)
    }

    /// Drops what is older, now or from now on.
    async fn keep_for(&self, retention: Duration, now: Timestamp) -> Result<()>;

    /// From now on, reads pass over the batches that the store has lost or damaged so far.
    async fn accept_loss(&self) -> Result<()>;

    /// The last sequence that `accept_loss` has covered.
    async fn accepted(&self) -> Result<Sequence>;

    /// Fails if the store's files were removed or replaced since it was opened.
    async fn check_present(&self) -> Result<()> {
        Ok(())
    }
}

fn spares_the_disk(path: &Path, held_bytes: u64, more_bytes: u64) -> bool {
    free_bytes(path).is_none_or(|free| free >= held_bytes.min(SPARED_BYTES) + more_bytes)
}
