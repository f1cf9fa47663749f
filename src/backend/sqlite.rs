//! One SQLite file, used off the async threads.

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use rusqlite::Connection;

use super::{BATCH_BYTES_MAX, BATCH_MESSAGES_MAX, Batches, Message};
use crate::domain::{Error, Result};

const SCHEMA_VERSION: u32 = 1;

#[derive(Clone)]
pub struct Database(Arc<Mutex<Connection>>);

impl Database {
    /// `setup` runs at every open.
    pub fn open(path: &Path, setup: &str) -> Result<Self> {
        let failed = |cause: &dyn std::fmt::Display| {
            Error::internal(format!("cannot open {}: {cause}", path.display()))
        };
        let connection = Connection::open(path).map_err(|error| failed(&error))?;
        let version: u32 = connection
            .pragma_query_value(None, "user_version", |row| row.get(0))
            .map_err(|error| failed(&error))?;
        if version > SCHEMA_VERSION {
            return Err(failed(&"a newer tokenvault wrote it; upgrade this node"));
        }
        let script =
            format!("PRAGMA synchronous = EXTRA; {setup}; PRAGMA user_version = {SCHEMA_VERSION}");
        connection.execute_batch(&script).map_err(|error| failed(&error))?;
        Ok(Self(Arc::new(Mutex::new(connection))))
    }

    /// The rows of the table `messages` after `after`.
    pub fn read_messages(&self, after: u64) -> Batches {
        let next = |(database, after): (Self, u64)| async move {
            let batch = database.run(move |db| read_batch(db, after)).await?;
            Ok(batch.last().map(|last| last.sequence).map(|last| (batch, (database, last))))
        };
        Box::pin(futures_util::stream::try_unfold((self.clone(), after), next))
    }

    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T> {
        let connection = Arc::clone(&self.0);
        let done = tokio::task::spawn_blocking(move || work(&mut connection.lock())).await;
        done.map_err(Error::internal)?.map_err(|error| match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::DatabaseCorrupt) => {
                Error::internal(format!("{error}; restore a backup"))
            }
            _ => Error::Unavailable(format!("the embedded store failed: {error}")),
        })
    }
}

fn read_batch(db: &Connection, after: u64) -> rusqlite::Result<Vec<Message>> {
    let mut select = db.prepare_cached(
        "SELECT sequence, bytes FROM messages WHERE sequence > ? ORDER BY sequence",
    )?;
    let mut rows = select.query([after.cast_signed()])?;
    let (mut batch, mut size) = (Vec::new(), 0);
    while size < BATCH_BYTES_MAX
        && batch.len() < BATCH_MESSAGES_MAX
        && let Some(row) = rows.next()?
    {
        let bytes: Vec<u8> = row.get(1)?;
        size += bytes.len();
        batch
            .push(Message { sequence: row.get::<_, i64>(0)?.cast_unsigned(), bytes: bytes.into() });
    }
    Ok(batch)
}
