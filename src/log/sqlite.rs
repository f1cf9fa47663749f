//! The log of a single machine with nothing else installed.

use std::path::Path;

use async_trait::async_trait;
use bytes::Bytes;
use rusqlite::OptionalExtension;

use super::Log;
use crate::backend::Batches;
use crate::backend::sqlite::Database;
use crate::domain::Result;

const SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages (sequence INTEGER PRIMARY KEY, bytes BLOB NOT NULL)";
const END: &str = "SELECT coalesce(max(sequence), 0) FROM messages";

pub struct SqliteLog(Database);

impl SqliteLog {
    pub fn open(path: &Path) -> Result<Self> {
        Database::open(path, SETUP).map(Self)
    }
}

#[async_trait]
impl Log for SqliteLog {
    async fn append(&self, after: u64, message: Bytes) -> Result<bool> {
        let insert = format!("INSERT INTO messages SELECT ?1 + 1, ?2 WHERE ({END}) = ?1");
        let inserted = self
            .0
            .run(move |db| db.prepare_cached(&insert)?.execute((after.cast_signed(), &*message)));
        Ok(inserted.await? == 1)
    }

    async fn end(&self) -> Result<u64> {
        self.0
            .run(|db| db.prepare_cached(END)?.query_row([], |row| row.get(0)))
            .await
            .map(i64::cast_unsigned)
    }

    async fn get(&self, sequence: u64) -> Result<Option<Bytes>> {
        let select = "SELECT bytes FROM messages WHERE sequence = ?";
        let found = self.0.run(move |db| {
            db.query_row(select, [sequence.cast_signed()], |row| row.get::<_, Vec<u8>>(0))
                .optional()
        });
        Ok(found.await?.map(Bytes::from))
    }

    fn read(&self, after: u64, _end: u64) -> Batches {
        self.0.read_messages(after)
    }

    /// SQLite announces nothing, so a second process relies on polling.
    async fn grown_past(&self, _sequence: u64) {
        std::future::pending().await
    }

    /// A failure here is the disk's, and will not pass in a moment.
    fn may_recover_soon(&self) -> bool {
        false
    }

    /// That of the NATS configuration that we ship, so that any backup fits either log.
    fn message_bytes_max(&self) -> usize {
        (8 << 20) - super::jetstream::HEADER_BYTES_MAX
    }
}
