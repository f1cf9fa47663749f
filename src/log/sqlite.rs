//! The log of a single machine with nothing else installed: a file for each volume.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use async_trait::async_trait;
use bytes::Bytes;
use itertools::Itertools;
use parking_lot::Mutex;

use super::Turns;
use super::hint_file::HintFile;
use super::layout::gone;
use super::volumes::{Extent, Span, Volume, Volumes};
use crate::backend::Batches;
use crate::backend::nats::HEADER_BYTES_MAX;
use crate::backend::sqlite::{Database, failed, replaced, stored_bytes};
use crate::domain::{Result, Sequence};

const SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS messages (sequence INTEGER PRIMARY KEY, bytes BLOB NOT NULL);
    CREATE TABLE IF NOT EXISTS closed (id INTEGER PRIMARY KEY)";
const END: &str = "SELECT coalesce(max(sequence), 0) FROM messages";
const IS_CLOSED: &str = "EXISTS (SELECT 1 FROM closed)";
const TURN_FILE: &str = "turn";
const EXTENSION: &str = ".sqlite";

pub struct SqliteVolumes {
    dir: PathBuf,
    open: Mutex<BTreeMap<Volume, Database>>,
}

impl SqliteVolumes {
    pub fn new(dir: &Path) -> Self {
        Self { dir: dir.to_owned(), open: Mutex::default() }
    }

    pub fn create_first(&self) -> Result<()> {
        self.make(Volume::FIRST)
    }

    pub fn are_in(dir: &Path) -> bool {
        listed_in(dir).is_ok_and(|volumes| !volumes.is_empty())
    }

    fn path(&self, volume: Volume) -> PathBuf {
        self.dir.join(volume.name('.') + EXTENSION)
    }

    fn make(&self, volume: Volume) -> Result<()> {
        let database = Database::open(&self.path(volume), SETUP)?;
        self.open.lock().entry(volume).or_insert(database);
        Ok(())
    }

    fn database(&self, volume: Volume) -> Result<Database> {
        self.found(volume)?.ok_or_else(gone)
    }

    fn found(&self, volume: Volume) -> Result<Option<Database>> {
        let mut open = self.open.lock();
        if !open.contains_key(&volume) && self.path(volume).exists() {
            open.insert(volume, Database::open_existing(&self.path(volume), SETUP)?);
        }
        Ok(open.get(&volume).cloned())
    }
}

#[async_trait]
impl Volumes for SqliteVolumes {
    async fn for_writer(self: Arc<Self>) -> (Arc<dyn Volumes>, Turns) {
        let turns = Turns::new(HintFile::open(&self.dir.join(TURN_FILE)));
        (self, turns)
    }

    async fn list(&self) -> Result<Vec<Volume>> {
        listed_in(&self.dir).map_err(failed)
    }

    async fn extent(&self, volume: Volume) -> Result<Option<Extent>> {
        let Some(database) = self.found(volume)? else { return Ok(None) };
        let select = format!("SELECT ({END}), {IS_CLOSED}");
        let read = database.run(move |db| {
            db.prepare_cached(&select)?.query_row([], |row| Ok((row.get(0)?, row.get(1)?)))
        });
        let read = read.await;
        // A compaction that was killed leaves a base, and the next can make another of that name.
        if volume.is_base && read == Err(replaced(&self.path(volume))) {
            self.open.lock().remove(&volume);
        }
        let (end, is_closed): (i64, bool) = read?;
        // A deleted file keeps its room until it is let go.
        self.open.lock().retain(|other, _| *other == volume || self.path(*other).exists());
        let (end, bytes) = (Sequence(end.cast_unsigned()), stored_bytes(&self.path(volume)));
        Ok(Some(Extent { end, is_closed, bytes, limit_bytes: None, created: 0 }))
    }

    async fn append(&self, volume: Volume, after: Sequence, message: Bytes) -> Result<bool> {
        let insert = format!(
            "INSERT INTO messages SELECT ?1 + 1, ?2 WHERE ({END}) = ?1 AND NOT {IS_CLOSED}"
        );
        let insert = move |db: &mut rusqlite::Connection| {
            db.prepare_cached(&insert)?.execute((after.0.cast_signed(), &*message))
        };
        Ok(self.database(volume)?.run(insert).await? == 1)
    }

    async fn get(&self, volume: Volume, sequence: Sequence) -> Result<Option<Bytes>> {
        self.database(volume)?.get_message(sequence.0).await
    }

    async fn last(&self, volume: Volume) -> Result<Option<Bytes>> {
        self.get(volume, self.extent(volume).await?.ok_or_else(gone)?.end).await
    }

    async fn read(&self, volume: Volume, span: Span) -> Result<Batches> {
        Ok(self.database(volume)?.read_messages(span.after.0, span.end.0))
    }

    async fn create(&self, volume: Volume, _like: Volume, _limit: Option<u64>) -> Result<()> {
        self.make(volume)
    }

    /// A file has none.
    async fn raise_limit(&self, _volume: Volume, _limit_bytes: u64) -> Result<()> {
        Ok(())
    }

    async fn close(&self, volume: Volume) -> Result<()> {
        let insert = "INSERT OR IGNORE INTO closed VALUES (1)";
        let close = move |db: &mut rusqlite::Connection| {
            db.execute(insert, [])?;
            // Nothing else would empty its write-ahead log. At a tail, this would hold up the writers.
            if volume.is_base {
                db.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
            } else {
                Ok(())
            }
        };
        self.database(volume)?.run(close).await
    }

    /// The main file goes first. Without its write-ahead log it could pass for an open volume.
    async fn delete(&self, volume: Volume) -> Result<()> {
        for ending in ["", "-wal", "-shm"] {
            let mut path = self.path(volume);
            path.as_mut_os_string().push(ending);
            match fs::remove_file(path) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(failed(error)),
                _ => fs::File::open(&self.dir).and_then(|dir| dir.sync_all()).map_err(failed)?,
            }
        }
        self.open.lock().remove(&volume);
        Ok(())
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

fn listed_in(dir: &Path) -> io::Result<Vec<Volume>> {
    let volume = |entry: fs::DirEntry| {
        Volume::named(entry.file_name().to_str()?.strip_suffix(EXTENSION)?, '.')
    };
    let entries: Vec<_> = fs::read_dir(dir)?.try_collect()?;
    Ok(entries.into_iter().filter_map(volume).sorted().collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::log::layout::Layout;

    #[tokio::test]
    async fn an_unfinished_base_may_be_replaced() {
        let dir = tempfile::tempdir().unwrap();
        let [node, compaction] = [(); 2].map(|()| SqliteVolumes::new(dir.path()));
        let base = Volume { is_base: true, ..Volume::tail(1) };
        node.create_first().unwrap();
        for _ in 0..2 {
            compaction.delete(base).await.unwrap();
            compaction.make(base).unwrap();
            assert!(Layout::load(&node, &Layout::first()).await.unwrap().base.is_none());
        }
    }
}
