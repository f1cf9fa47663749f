//! The audit trail of a single machine.

use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;

use super::AuditStore;
use crate::backend::Batches;
use crate::backend::sqlite::Database;
use crate::domain::{Result, Timestamp};

const SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages
        (sequence INTEGER PRIMARY KEY AUTOINCREMENT, stored_at INTEGER NOT NULL, bytes BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS by_time ON messages (stored_at)";

pub struct SqliteAudit(Database);

impl SqliteAudit {
    pub fn open(path: &Path) -> Result<Self> {
        Database::open(path, SETUP).map(Self)
    }
}

#[async_trait]
impl AuditStore for SqliteAudit {
    /// A failed insert has stored nothing, so the id is not needed.
    async fn append(&self, _id: u128, batch: Bytes) -> Result<()> {
        let insert = "INSERT INTO messages (stored_at, bytes) VALUES (?, ?)";
        self.0
            .run(move |db| db.prepare_cached(insert)?.execute((Timestamp::now().micros(), &*batch)))
            .await
            .map(drop)
    }

    async fn end(&self) -> Result<u64> {
        let select = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'messages'";
        self.0.run(|db| db.query_row(select, [], |row| row.get(0))).await.map(i64::cast_unsigned)
    }

    async fn get(&self, sequence: u64) -> Result<Option<Bytes>> {
        self.0.get_message(sequence).await
    }

    async fn read(&self, after: u64, since: Option<Timestamp>) -> Result<Batches> {
        let select = "SELECT coalesce((SELECT sequence FROM messages WHERE stored_at < ? ORDER BY stored_at DESC, sequence DESC LIMIT 1), 0)";
        let since = since.map_or(i64::MIN, Timestamp::micros);
        let skipped: i64 =
            self.0.run(move |db| db.query_row(select, [since], |row| row.get(0))).await?;
        let select = "SELECT coalesce(max(sequence), 0) FROM messages";
        let end: i64 = self.0.run(move |db| db.query_row(select, [], |row| row.get(0))).await?;
        Ok(self.0.read_messages(after.max(skipped.cast_unsigned()), end.cast_unsigned()))
    }

    async fn keep_for(&self, retention: Duration) -> Result<()> {
        let oldest = Timestamp::now().minus(retention).micros();
        self.0
            .run(move |db| db.execute("DELETE FROM messages WHERE stored_at < ?", [oldest]))
            .await
            .map(drop)
    }

    async fn check_files(&self) -> Result<()> {
        self.0.run(|_| Ok(())).await
    }
}
