//! Small values that the nodes share outside the log, each replaced on condition of its revision.

use std::path::Path;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::Config;
use async_trait::async_trait;
use bytes::Bytes;
use rusqlite::OptionalExtension;

use crate::backend::Message;
use crate::backend::nats::{Nats, found, unavailable};
use crate::backend::sqlite::{Database, read_message};
use crate::domain::{Result, Sequence};

const MARK_STREAM: &str = "mark";
const SETUP: &str = "PRAGMA journal_mode = WAL;
    CREATE TABLE IF NOT EXISTS mark (id INTEGER PRIMARY KEY, revision INTEGER NOT NULL, bytes BLOB NOT NULL)";

/// What a mark records. The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Marked {
    Log = 1,
    Audit = 2,
    Lease = 3,
    Usage = 4,
    Runs = 5,
    /// Whether a node has ever dropped the start of the audit trail.
    Trimmed = 6,
}

#[async_trait]
pub trait Marks: Send + Sync {
    /// Its sequence counts its revisions.
    async fn get(&self, of: Marked) -> Result<Option<Message>>;

    /// Stores durably if the mark's revision is still `replaces`, and says whether it did.
    async fn put(&self, of: Marked, replaces: Option<Sequence>, mark: Bytes) -> Result<bool>;
}

pub struct JetStreamMarks {
    pub nats: Nats,
}

pub struct SqliteMarks(Database);

impl JetStreamMarks {
    fn subject(&self, of: Marked) -> String {
        self.nats.subject(match of {
            Marked::Log => "mark",
            Marked::Audit => "mark.audit",
            Marked::Lease => "mark.lease",
            Marked::Usage => "mark.usage",
            Marked::Runs => "mark.runs",
            Marked::Trimmed => "mark.trimmed",
        })
    }
}

#[async_trait]
impl Marks for JetStreamMarks {
    async fn get(&self, of: Marked) -> Result<Option<Message>> {
        self.nats.check_connected()?;
        let stream = self.nats.jetstream.get_stream_no_info(self.nats.stream_name(MARK_STREAM));
        let stream = stream.await.map_err(unavailable)?;
        let subject = self.subject(of);
        let mark = match found(stream.get_last_raw_message_by_subject(&subject).await) {
            Ok(mark) => mark,
            Err(_) if self.nats.stream(MARK_STREAM).await?.is_none() => None,
            // The first mark may have made the stream just now.
            Err(_) => found(stream.get_last_raw_message_by_subject(&subject).await)?,
        };
        Ok(mark.map(|mark| Message { sequence: Sequence(mark.sequence), bytes: mark.payload }))
    }

    async fn put(&self, of: Marked, replaces: Option<Sequence>, mark: Bytes) -> Result<bool> {
        let subject = self.subject(of);
        // Made only now, so that a command which reads needs no room on the server.
        if replaces.is_none() {
            let subjects = ["mark", "mark.*"].map(|it| self.nats.subject(it)).to_vec();
            let config = Config {
                subjects: subjects.clone(),
                max_messages_per_subject: 1,
                ..Config::default()
            };
            let stream = self.nats.ensure_stream(MARK_STREAM, config).await?;
            // The second release listed its three marks by name.
            if !stream
                .cached_info()
                .config
                .subjects
                .iter()
                .any(|it| *it == subject || *it == subjects[1])
            {
                self.nats.change_setting(&stream, "subjects", subjects.into()).await?;
            }
        }
        let message = PublishMessage::build()
            .payload(mark)
            .expected_last_subject_sequence(replaces.unwrap_or_default().0);
        Ok(self.nats.publish_if(subject, message).await?.is_some())
    }
}

impl SqliteMarks {
    pub fn open(path: &Path) -> Result<Self> {
        Database::open(path, SETUP).map(Self)
    }
}

#[async_trait]
impl Marks for SqliteMarks {
    async fn get(&self, of: Marked) -> Result<Option<Message>> {
        let select = "SELECT revision, bytes FROM mark WHERE id = ?";
        self.0.run(move |db| db.query_row(select, [of as i64], read_message).optional()).await
    }

    async fn put(&self, of: Marked, replaces: Option<Sequence>, mark: Bytes) -> Result<bool> {
        let changed = self.0.run(move |db| match replaces {
            None => db.execute("INSERT OR IGNORE INTO mark VALUES (?, 1, ?)", (of as i64, &*mark)),
            Some(revision) => db.execute(
                "UPDATE mark SET revision = revision + 1, bytes = ? WHERE id = ? AND revision = ?",
                (&*mark, of as i64, revision.0.cast_signed()),
            ),
        });
        Ok(changed.await? == 1)
    }
}
