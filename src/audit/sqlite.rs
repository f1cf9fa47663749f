//! The audit trail of a single machine.

use std::collections::VecDeque;
use std::mem::replace;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{TryFutureExt, TryStreamExt};
use parking_lot::Mutex;

use super::{AuditStore, spares_the_disk};
use crate::backend::sqlite::Database;
use crate::backend::{Batches, LOSS_REMEDY};
use crate::domain::{Error, Result, Sequence, Timestamp};

const SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages
        (sequence INTEGER PRIMARY KEY AUTOINCREMENT, stored_at INTEGER NOT NULL, bytes BLOB NOT NULL);
    CREATE INDEX IF NOT EXISTS by_time ON messages (stored_at);
    CREATE TABLE IF NOT EXISTS accepted_loss (sequence INTEGER NOT NULL)";

/// An insert that nobody waits for can be overtaken by the same batch and by the next few.
const RECENT_IDS: usize = 16;

pub struct SqliteAudit {
    database: Database,
    path: PathBuf,
    /// Of the last batches that this process has stored.
    recent: Arc<Mutex<VecDeque<u128>>>,
}

impl SqliteAudit {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            database: Database::open(path, SETUP)?,
            path: path.to_owned(),
            recent: Arc::default(),
        })
    }

    async fn sequence(
        &self,
        select: &'static str,
        params: impl rusqlite::Params + Send + 'static,
    ) -> Result<Sequence> {
        let found: i64 =
            self.database.run(move |db| db.query_row(select, params, |row| row.get(0))).await?;
        Ok(Sequence(found.cast_unsigned()))
    }
}

#[async_trait]
impl AuditStore for SqliteAudit {
    /// An insert goes on if this future is dropped, and the batch is then sent again.
    async fn append(&self, id: u128, batch: Bytes, at: Timestamp) -> Result<()> {
        let insert = "INSERT INTO messages (stored_at, bytes) VALUES (?, ?)";
        let (path, recent) = (self.path.clone(), Arc::clone(&self.recent));
        let append = move |db: &mut rusqlite::Connection| {
            let mut recent = recent.lock();
            if recent.contains(&id) {
                return Ok(());
            }
            let held = path.metadata().map_or(0, |file| file.len());
            // SQLite takes 1 for the pages that it has, and still uses those that retention has freed.
            let pages = if spares_the_disk(&path, held, 0) { u32::MAX - 1 } else { 1 };
            db.prepare_cached(&format!("PRAGMA max_page_count = {pages}"))?.exists([])?;
            db.prepare_cached(insert)?.execute((at.micros(), &*batch))?;
            recent.push_front(id);
            recent.truncate(RECENT_IDS);
            Ok(())
        };
        self.database.run(append).await
    }

    async fn end(&self) -> Result<Sequence> {
        let select = "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'messages'";
        self.sequence(select, ()).await
    }

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>> {
        self.database.get_message(sequence.0).await
    }

    async fn first(&self) -> Result<Sequence> {
        self.sequence("SELECT coalesce(min(sequence), 0) FROM messages", ()).await
    }

    async fn last_before(&self, time: Timestamp) -> Result<Sequence> {
        let select = "SELECT coalesce((SELECT sequence FROM messages WHERE stored_at < ? ORDER BY stored_at DESC, sequence DESC LIMIT 1), 0)";
        self.sequence(select, [time.micros()]).await
    }

    async fn read(&self, after: Sequence) -> Result<Batches> {
        let end = self.sequence("SELECT coalesce(max(sequence), 0) FROM messages", ()).await?;
        let (database, mut last) = (self.database.clone(), after);
        let batches = self.database.read_messages(last.0, end.0);
        Ok(Box::pin(batches.and_then(move |batch| {
            let gaps = batch.iter().map(|it| replace(&mut last, it.sequence) + 1..it.sequence);
            let gap = gaps.filter(|gap| !gap.is_empty()).last();
            check_gap(database.clone(), gap.map(|it| it.start.0..it.end.0)).map_ok(|()| batch)
        })))
    }

    async fn keep_for(&self, retention: Duration, now: Timestamp) -> Result<()> {
        let oldest = now.minus(retention).micros();
        // By sequence, so that a clock which was set back leaves no gap.
        let delete = "DELETE FROM messages WHERE stored_at < ?1 AND sequence < coalesce(
            (SELECT sequence FROM messages WHERE +stored_at >= ?1 ORDER BY sequence LIMIT 1), sequence + 1)";
        self.database.run(move |db| db.execute(delete, [oldest])).await.map(drop)
    }

    async fn accept_loss(&self) -> Result<()> {
        let insert = "INSERT INTO accepted_loss SELECT coalesce(max(sequence), 0) FROM messages";
        self.database.run(move |db| db.execute(insert, [])).await.map(drop)
    }

    async fn accepted(&self) -> Result<Sequence> {
        self.sequence("SELECT coalesce(max(sequence), 0) FROM accepted_loss", ()).await
    }

    async fn check_present(&self) -> Result<()> {
        self.database.run(|_| Ok(())).await
    }
}

/// Missing rows are a loss, unless they lie before the first row or the loss has been accepted.
async fn check_gap(database: Database, gap: Option<Range<u64>>) -> Result<()> {
    let Some(gap) = gap else { return Ok(()) };
    let select = "SELECT max((SELECT coalesce(min(sequence), 9e18) FROM messages),
        (SELECT coalesce(max(sequence), 0) FROM accepted_loss)) < ?";
    let after = gap.end.cast_signed();
    if database.run(move |db| db.query_row(select, [after], |row| row.get(0))).await? {
        return Err(Error::internal(format!(
            "the audit trail has lost its batches {} to {}. {LOSS_REMEDY}",
            gap.start,
            gap.end - 1
        )));
    }
    Ok(())
}
