//! One SQLite file, used off the async threads.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use rusqlite::{Connection, OpenFlags, OptionalExtension};

use super::{BATCH_BYTES_MAX, BATCH_MESSAGES_MAX, Batches, Message};
use crate::domain::{Error, Result, Sequence};

const SCHEMA_VERSION: u32 = 1;
/// On macOS, only `fullfsync` makes a drive empty its cache.
const DURABLE: &str =
    "PRAGMA synchronous = EXTRA; PRAGMA fullfsync = ON; PRAGMA checkpoint_fullfsync = ON";

#[derive(Clone)]
pub struct Database(Arc<Mutex<(Connection, Vec<OpenFile>)>>);

/// SQLite goes on writing to a file that has lost its name, and all that is gone when it is closed.
struct OpenFile {
    path: PathBuf,
    inode: (u64, u64),
    /// The most that it was seen to hold, if it never shrinks. A copy made over it keeps the inode.
    length: Option<u64>,
}

impl Database {
    /// `setup` runs at every open.
    pub fn open(path: &Path, setup: &str) -> Result<Self> {
        Self::open_with(path, setup, OpenFlags::default())
    }

    pub fn open_existing(path: &Path, setup: &str) -> Result<Self> {
        Self::open_with(path, setup, OpenFlags::default() - OpenFlags::SQLITE_OPEN_CREATE)
    }

    fn open_with(path: &Path, setup: &str, flags: OpenFlags) -> Result<Self> {
        let failed = |cause: &dyn std::fmt::Display| {
            Error::internal(format!("cannot open {}: {cause}", path.display()))
        };
        let connection =
            Connection::open_with_flags(path, flags).map_err(|error| failed(&error))?;
        let version: u32 = connection
            .pragma_query_value(None, "user_version", |row| row.get(0))
            .map_err(|error| failed(&error))?;
        if version > SCHEMA_VERSION {
            return Err(failed(&"a newer tokenvault wrote it; upgrade this node"));
        }
        let script = format!("{DURABLE}; {setup}; PRAGMA user_version = {SCHEMA_VERSION}");
        connection.execute_batch(&script).map_err(|error| failed(&error))?;
        let files = OpenFile::all_of(&connection, path).map_err(|error| failed(&error))?;
        Ok(Self(Arc::new(Mutex::new((connection, files)))))
    }

    pub async fn get_message(&self, sequence: u64) -> Result<Option<Bytes>> {
        let select = "SELECT sequence, bytes FROM messages WHERE sequence = ?";
        let found = self
            .run(move |db| db.query_row(select, [sequence.cast_signed()], read_message).optional());
        Ok(found.await?.map(|message| message.bytes))
    }

    /// The rows of the table `messages` after `after`, and up to `end`.
    pub fn read_messages(&self, after: u64, end: u64) -> Batches {
        let next = move |(database, after): (Self, u64)| async move {
            let batch = database.run(move |db| read_batch(db, after, end)).await?;
            Ok(batch.last().map(|last| last.sequence.0).map(|last| (batch, (database, last))))
        };
        Box::pin(futures_util::stream::try_unfold((self.clone(), after), next))
    }

    /// Fails for good once a file is removed or replaced, whatever the work gave.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let shared = Arc::clone(&self.0);
        let done = tokio::task::spawn_blocking(move || {
            let (connection, files) = &mut *shared.lock();
            let outcome = work(connection);
            files.iter_mut().try_for_each(OpenFile::check).map(|()| outcome)
        });
        done.await.map_err(Error::internal)??.map_err(|error| match error.sqlite_error_code() {
            // No code means that a row is not as we stored it.
            None
            | Some(rusqlite::ErrorCode::DatabaseCorrupt | rusqlite::ErrorCode::NotADatabase) => {
                Error::internal(format!("an embedded store is damaged: {error}; restore a backup"))
            }
            _ => failed(error),
        })
    }
}

impl OpenFile {
    fn all_of(connection: &Connection, path: &Path) -> anyhow::Result<Vec<Self>> {
        let mode: String = connection.pragma_query_value(None, "journal_mode", |row| row.get(0))?;
        let endings: &[&str] = if mode == "wal" { &["", "-wal", "-shm"] } else { &[""] };
        let open = |ending: &&str| {
            // SQLite puts its other files beside the target of a link.
            let mut name = if ending.is_empty() { path.into() } else { path.canonicalize()? };
            name.as_mut_os_string().push(ending);
            let found = name.metadata()?;
            // With a rollback journal, a failed transaction cuts the file back.
            let length = (mode == "wal" && ending.is_empty()).then_some(found.len());
            Ok(Self { path: name, inode: (found.dev(), found.ino()), length })
        };
        endings.iter().map(open).collect()
    }

    fn check(&mut self) -> Result<()> {
        match self.path.metadata() {
            Ok(found)
                if (found.dev(), found.ino()) == self.inode
                    && self.length.is_none_or(|length| found.len() >= length) =>
            {
                self.length = self.length.map(|_| found.len());
                Ok(())
            }
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => Err(failed(error)),
            _ => Err(replaced(&self.path)),
        }
    }
}

/// With its write-ahead log.
pub fn stored_bytes(path: &Path) -> u64 {
    let files = [path.to_owned(), path.with_extension("sqlite-wal")];
    files.iter().flat_map(|file| file.metadata()).map(|found| found.len()).sum()
}

pub fn failed(cause: impl std::fmt::Display) -> Error {
    Error::Unavailable(format!("the embedded store failed: {cause}"))
}

pub fn replaced(path: &Path) -> Error {
    Error::internal(format!(
        "{} was removed or replaced while it was in use; put it back, or restore a backup",
        path.display()
    ))
}

/// From a row with a sequence and then bytes.
pub fn read_message(row: &rusqlite::Row<'_>) -> rusqlite::Result<Message> {
    let (sequence, bytes): (i64, Vec<u8>) = (row.get(0)?, row.get(1)?);
    Ok(Message { sequence: Sequence(sequence.cast_unsigned()), bytes: bytes.into() })
}

fn read_batch(db: &Connection, after: u64, end: u64) -> rusqlite::Result<Vec<Message>> {
    let mut select = db.prepare_cached(
        "SELECT sequence, bytes FROM messages WHERE sequence > ? AND sequence <= ? ORDER BY sequence",
    )?;
    let mut rows = select.query([after.cast_signed(), end.cast_signed()])?;
    let (mut batch, mut size) = (Vec::new(), 0);
    while size < BATCH_BYTES_MAX
        && batch.len() < BATCH_MESSAGES_MAX
        && let Some(row) = rows.next()?
    {
        let message = read_message(row)?;
        size += message.bytes.len();
        batch.push(message);
    }
    Ok(batch)
}
