//! The log of a single machine with nothing else installed.

use std::path::Path;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use rusqlite::OptionalExtension;

use super::last_failure::LastFailure;
use super::turn_file::TurnFile;
use super::{Log, Marked};
use crate::backend::nats::HEADER_BYTES_MAX;
use crate::backend::sqlite::{Database, read_message};
use crate::backend::{Batches, Message};
use crate::domain::Result;

const SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages (sequence INTEGER PRIMARY KEY, bytes BLOB NOT NULL)";
const END: &str = "SELECT coalesce(max(sequence), 0) FROM messages";
const TURN_FILE: &str = "turn";
const MARK_FILE: &str = "mark.sqlite";
const MARK_SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS mark (id INTEGER PRIMARY KEY, revision INTEGER NOT NULL, bytes BLOB NOT NULL)";

pub struct SqliteLog {
    log: Database,
    mark: Database,
    turn: TurnFile,
    last_failure: LastFailure,
}

impl SqliteLog {
    pub fn open(path: &Path) -> Result<Self> {
        Ok(Self {
            log: Database::open(path, SETUP)?,
            mark: Database::open(&path.with_file_name(MARK_FILE), MARK_SETUP)?,
            turn: TurnFile::open(&path.with_file_name(TURN_FILE)),
            last_failure: LastFailure::default(),
        })
    }
}

#[async_trait]
impl Log for SqliteLog {
    async fn append(&self, after: u64, message: Bytes) -> Result<bool> {
        let insert = format!("INSERT INTO messages SELECT ?1 + 1, ?2 WHERE ({END}) = ?1");
        let inserted = self
            .log
            .run(move |db| db.prepare_cached(&insert)?.execute((after.cast_signed(), &*message)));
        let is_stored = self.last_failure.note(inserted.await)? == 1;
        if is_stored {
            self.turn.end();
        }
        Ok(is_stored)
    }

    async fn end(&self) -> Result<u64> {
        self.log
            .run(|db| db.prepare_cached(END)?.query_row([], |row| row.get(0)))
            .await
            .map(i64::cast_unsigned)
    }

    async fn get(&self, sequence: u64) -> Result<Option<Bytes>> {
        self.log.get_message(sequence).await
    }

    async fn last(&self) -> Result<Option<Bytes>> {
        self.get(self.end().await?).await
    }

    fn read(&self, after: u64, end: u64) -> Batches {
        self.log.read_messages(after, end)
    }

    async fn mark(&self, of: Marked) -> Result<Option<Message>> {
        let select = "SELECT revision, bytes FROM mark WHERE id = ?";
        self.mark.run(move |db| db.query_row(select, [of as i64], read_message).optional()).await
    }

    async fn put_mark(&self, of: Marked, replaces: Option<u64>, mark: Bytes) -> Result<bool> {
        let changed = self.mark.run(move |db| match replaces {
            None => db.execute("INSERT OR IGNORE INTO mark VALUES (?, 1, ?)", (of as i64, &*mark)),
            Some(revision) => db.execute(
                "UPDATE mark SET revision = revision + 1, bytes = ? WHERE id = ? AND revision = ?",
                (&*mark, of as i64, revision.cast_signed()),
            ),
        });
        Ok(changed.await? == 1)
    }

    fn has_just_failed(&self) -> bool {
        self.last_failure.is_recent()
    }

    /// SQLite announces nothing, so a second process relies on polling.
    async fn grown_past(&self, _sequence: u64) {
        std::future::pending().await
    }

    async fn ask_for_turn(&self, length: Duration) {
        self.turn.ask(length);
    }

    async fn wait_for_turn(&self) -> u64 {
        if self.turn.wait().await { self.end().await.unwrap_or(0) } else { 0 }
    }

    async fn pass_turn(&self) {
        self.turn.end();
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
