//! The key store of a single machine.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicI64, Ordering};

use async_trait::async_trait;
use bytes::Bytes;
use rusqlite::OptionalExtension;

use super::{KeyStore, Revision};
use crate::backend::sqlite::{Database, replaced};
use crate::domain::Result;

/// No write-ahead log, which would keep old pages; freed space is zeroed.
const SETUP: &str = "PRAGMA journal_mode = DELETE; PRAGMA secure_delete = ON;
    CREATE TABLE IF NOT EXISTS blobs (name TEXT PRIMARY KEY, revision INTEGER NOT NULL, bytes BLOB NOT NULL)";

pub struct SqliteKeys {
    database: Database,
    path: PathBuf,
    /// How many puts the store was last seen to have had.
    revisions: AtomicI64,
}

impl SqliteKeys {
    pub fn open(path: &Path) -> Result<Self> {
        let database = Database::open(path, SETUP)?;
        Ok(Self { database, path: path.to_owned(), revisions: AtomicI64::new(0) })
    }
}

#[async_trait]
impl KeyStore for SqliteKeys {
    async fn get(&self, name: &str) -> Result<Option<Revision>> {
        let name = name.to_owned();
        self.database
            .run(move |db| {
                let read = |row: &rusqlite::Row<'_>| {
                    Ok(Revision {
                        number: row.get::<_, i64>(0)?.cast_unsigned(),
                        bytes: row.get::<_, Vec<u8>>(1)?.into(),
                    })
                };
                db.query_row("SELECT revision, bytes FROM blobs WHERE name = ?", [name], read)
                    .optional()
            })
            .await
    }

    async fn put(&self, name: &str, replaces: Option<u64>, bytes: Bytes) -> Result<bool> {
        let name = name.to_owned();
        let changed = self.database.run(move |db| match replaces {
            None => db.execute("INSERT OR IGNORE INTO blobs VALUES (?, 1, ?)", (name, &*bytes)),
            Some(revision) => db.execute(
                "UPDATE blobs SET revision = revision + 1, bytes = ? WHERE name = ? AND revision = ?",
                (&*bytes, name, revision.cast_signed()),
            ),
        });
        Ok(changed.await? == 1)
    }

    /// `put` has already overwritten the old bytes.
    async fn scrub(&self, _name: &str) -> Result<()> {
        Ok(())
    }

    /// An older copy that is written over the file keeps its inode, but has had fewer puts.
    async fn check_present(&self) -> Result<()> {
        let before = self.revisions.load(Ordering::Relaxed);
        let select = "SELECT coalesce(sum(revision), 0) FROM blobs";
        let now = self.database.run(|db| db.query_row(select, [], |row| row.get(0))).await?;
        self.revisions.fetch_max(now, Ordering::Relaxed);
        if now < before { Err(replaced(&self.path)) } else { Ok(()) }
    }
}
