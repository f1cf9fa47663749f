//! The log of a single machine with nothing else installed.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;

use super::hint_file::HintFile;
use super::{Log, Turns};
use crate::backend::Batches;
use crate::backend::nats::HEADER_BYTES_MAX;
use crate::backend::sqlite::Database;
use crate::domain::{Result, Sequence};

const SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages (sequence INTEGER PRIMARY KEY, bytes BLOB NOT NULL)";
const END: &str = "SELECT coalesce(max(sequence), 0) FROM messages";
const TURN_FILE: &str = "turn";

pub struct SqliteLog {
    log: Database,
    hints: PathBuf,
}

impl SqliteLog {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self { log: Database::open(path, SETUP)?, hints: path.with_file_name(TURN_FILE) })
    }
}

#[async_trait]
impl Log for SqliteLog {
    async fn for_writer(self: Arc<Self>) -> (Arc<dyn Log>, Turns) {
        let turns = Turns::new(HintFile::open(&self.hints));
        (self, turns)
    }

    async fn append(&self, after: Sequence, message: Bytes) -> Result<bool> {
        let insert = format!("INSERT INTO messages SELECT ?1 + 1, ?2 WHERE ({END}) = ?1");
        let inserted = self
            .log
            .run(move |db| db.prepare_cached(&insert)?.execute((after.0.cast_signed(), &*message)));
        Ok(inserted.await? == 1)
    }

    async fn end(&self) -> Result<Sequence> {
        self.log
            .run(|db| db.prepare_cached(END)?.query_row([], |row| row.get(0)))
            .await
            .map(i64::cast_unsigned)
            .map(Sequence)
    }

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>> {
        self.log.get_message(sequence.0).await
    }

    async fn last(&self) -> Result<Option<Bytes>> {
        self.get(self.end().await?).await
    }

    fn read(&self, after: Sequence, end: Sequence) -> Batches {
        self.log.read_messages(after.0, end.0)
    }

    /// A failure here is the disk's, and will not pass in a moment.
    fn may_recover_soon(&self) -> bool {
        false
    }

    /// That of the NATS configuration that we ship, so that any backup fits either log.
    fn message_bytes_max(&self) -> usize {
        (8 << 20) - HEADER_BYTES_MAX
    }
}
