//! The log: the one ordered record, from which everything else is derived.
//!
//! A back end stores opaque messages in `volumes`, and `volume_log` numbers them all by one sequence.
//! `chain` decides which of them are this vault's commits, and gives those their positions.

mod base;
mod chain;
mod frame;
mod head;
mod high_water;
mod hint_file;
mod jetstream;
mod layout;
mod marks;
mod packs;
mod server_clock;
mod sqlite;
mod succession;
#[cfg(test)]
mod tests;
mod turns;
mod volume_log;
mod volumes;

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;

pub use base::{BLOCK_OVERHEAD_BYTES, BaseWriter};
pub use chain::{Chain, Fetched, just_rekeyed};
pub use head::{CommitId, Head};
pub use high_water::HighWater;
pub use jetstream::JetStreamVolumes;
pub use marks::{JetStreamMarks, Marked, Marks, SqliteMarks};
pub use packs::{Packer, unpack};
pub use server_clock::ServerClock;
pub use sqlite::SqliteVolumes;
pub use succession::Succession;
pub use turns::Turns;
pub use volume_log::VolumeLog;
pub use volumes::Volumes;

use crate::backend::Batches;
use crate::domain::{Error, Result, Sequence};

#[async_trait]
pub trait Log: Send + Sync {
    /// The same log by a way of the writer's own, and the turns of its appends. The runtime that calls this must outlive them.
    async fn for_writer(self: Arc<Self>) -> (Arc<dyn Log>, Turns);

    /// Stores durably at `after + 1` if the log still ends at `after`, and says whether it did.
    /// After an error the message may yet be stored.
    async fn append(&self, after: Sequence, message: Bytes) -> Result<bool>;

    /// The last sequence, as the leader has it. 0 if the log is empty.
    async fn end(&self) -> Result<Sequence>;

    /// If a compaction has dropped it, this gives the next message that is left, which stands for it.
    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>>;

    /// The last message that is left. After damage it can lie before `end`.
    async fn last(&self) -> Result<Option<Bytes>>;

    /// The messages after `after` and up to `end`, in order and in batches.
    /// It passes over a sequence that holds none, which the chain then notices.
    fn read(&self, after: Sequence, end: Sequence) -> Batches;

    /// As `read`, in batches so small that taking one in holds up no search.
    fn read_gently(&self, after: Sequence, end: Sequence) -> Batches {
        self.read(after, end)
    }

    /// Whether a failed call is worth repeating at once.
    fn may_recover_soon(&self) -> bool;

    fn message_bytes_max(&self) -> usize;

    /// For how long a change of leader can make stored messages seem missing.
    fn settling_time(&self) -> Duration {
        Duration::ZERO
    }

    /// Changes when a compaction has replaced older messages, so that no copy of them is kept.
    fn compactions(&self) -> u32 {
        0
    }

    /// Changes if `end` finds that the store was made anew, perhaps with other messages.
    fn incarnation(&self) -> i64 {
        0
    }
}

/// Believes a report of damage only once it has outlasted a change of leader.
pub async fn settled<T, F>(log: &dyn Log, attempt: impl Fn() -> F) -> Result<T>
where
    F: Future<Output = Result<T>>,
{
    let mut first = None;
    loop {
        match attempt().await {
            Err(Error::Internal(cause))
                if first.get_or_insert_with(Instant::now).elapsed() < log.settling_time() =>
            {
                tracing::debug!(%cause, "asking the log again");
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
            outcome => return outcome,
        }
    }
}
