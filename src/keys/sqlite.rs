//! The key store of a single machine.

use std::path::Path;

use async_trait::async_trait;
use bytes::Bytes;
use rusqlite::OptionalExtension;

use super::{KeyStore, Revision};
use crate::backend::sqlite::Database;
use crate::domain::Result;

/// No write-ahead log, which would keep old pages; freed space is zeroed.
const SETUP: &str = "PRAGMA journal_mode = DELETE; PRAGMA secure_delete = ON;
    CREATE TABLE IF NOT EXISTS blobs (name TEXT PRIMARY KEY, revision INTEGER NOT NULL, bytes BLOB NOT NULL)";

pub struct SqliteKeys(Database);

impl SqliteKeys {
    pub fn open(path: &Path) -> Result<Self> {
        Database::open(path, SETUP).map(Self)
    }
}

#[async_trait]
impl KeyStore for SqliteKeys {
    async fn get(&self, name: &str) -> Result<Option<Revision>> {
        let name = name.to_owned();
        self.0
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
        let changed = self.0.run(move |db| match replaces {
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
}
