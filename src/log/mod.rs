//! The log: the one ordered record, from which everything else is derived.
//!
//! A back end stores opaque messages by sequence. `chain` decides which of
//! them are this vault's commits, and gives those their positions.

mod chain;
mod high_water;
mod hints;
mod jetstream;
mod last_failure;
mod server_clock;
mod sqlite;
#[cfg(test)]
mod tests;
mod turn_file;
mod turns;

use std::time::{Duration, Instant};

use async_trait::async_trait;
use bytes::Bytes;

pub use chain::{Chain, Head};
pub use high_water::HighWater;
pub use jetstream::JetStreamLog;
pub use sqlite::SqliteLog;

use crate::backend::{Batches, Message};
use crate::domain::{Error, Result};

/// What a mark records, of what the nodes share outside the log. The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Marked {
    Log = 1,
    Audit = 2,
    Lease = 3,
    Usage = 4,
    Runs = 5,
}

#[async_trait]
pub trait Log: Send + Sync {
    /// Readies appends and hints for the writer. Its runtime must then run for as long as it appends.
    async fn attach_writer(&self) {}

    /// Stores durably at `after + 1` if the log still ends at `after`, and says whether it did.
    /// After an error the message may yet be stored.
    async fn append(&self, after: u64, message: Bytes) -> Result<bool>;

    /// The last sequence, as the leader has it. 0 if the log is empty.
    async fn end(&self) -> Result<u64>;

    async fn get(&self, sequence: u64) -> Result<Option<Bytes>>;

    /// As `get`, by the way that the writer's appends take.
    async fn get_for_writer(&self, sequence: u64) -> Result<Option<Bytes>> {
        self.get(sequence).await
    }

    /// The last message that is left. After damage it can lie before `end`.
    async fn last(&self) -> Result<Option<Bytes>>;

    /// The messages after `after` and up to `end`, in order and in batches.
    /// It passes over a sequence that holds none, which the chain then notices.
    fn read(&self, after: u64, end: u64) -> Batches;

    /// As `read`, in batches so small that taking one in holds up no search.
    fn read_gently(&self, after: u64, end: u64) -> Batches {
        self.read(after, end)
    }

    /// A mark is stored apart from the log. Its sequence counts its revisions.
    async fn mark(&self, of: Marked) -> Result<Option<Message>>;

    /// Stores durably if the mark's revision is still `replaces`, and says whether it did.
    async fn put_mark(&self, of: Marked, replaces: Option<u64>, mark: Bytes) -> Result<bool>;

    /// Whether the last append failed, and did so in the last few seconds.
    fn has_just_failed(&self) -> bool;

    /// Resolves when another node says that it appended past `sequence`. Only a hint.
    async fn grown_past(&self, sequence: u64);

    /// Asks the other nodes to hold back their appends until ours, or for `length` at most.
    /// On NATS, losing a race asks for a short turn.
    async fn ask_for_turn(&self, _length: Duration) {}

    /// Lets the nodes that asked before us append. Gives the sequence that they have since announced, or 0.
    async fn wait_for_turn(&self) -> u64 {
        0
    }

    /// Tells the other nodes, if they wait for us, that we have nothing to append after all.
    async fn pass_turn(&self) {}

    /// Asks the store for its time, if it has a clock of its own.
    async fn read_clock(&self) -> Result<()> {
        Ok(())
    }

    /// Fails while this machine's clock is far from the store's.
    fn check_clock(&self) -> Result<()> {
        Ok(())
    }

    /// Whether a failed call is worth repeating at once.
    fn may_recover_soon(&self) -> bool;

    fn message_bytes_max(&self) -> usize;

    /// For how long a change of leader can make stored messages seem missing.
    fn settling_time(&self) -> Duration {
        Duration::ZERO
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
