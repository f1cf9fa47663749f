//! The log as a JetStream stream with one subject.
//!
//! A standing consumer would send each node its own commits again. Instead a
//! writer announces each append, and the other nodes fetch what they lack.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Config, Stream};
use async_trait::async_trait;
use bytes::Bytes;

use super::hints::Hints;
use super::last_failure::LastFailure;
use super::server_clock::ServerClock;
use super::{Log, Marked};
use crate::backend::nats::{
    Gaps, Nats, check_keeps_all, end_of, found, settling_time, unavailable,
};
use crate::backend::{Batches, Message};
use crate::domain::{Error, Result, Timestamp};

const MARK_STREAM: &str = "mark";

pub struct JetStreamLog {
    nats: Nats,
    stream: Stream,
    writer: OnceLock<WriterLink>,
    /// When the stream was made, in microseconds, as last seen.
    created: AtomicI64,
    last_failure: LastFailure,
    clock: ServerClock,
}

/// On the node's other connection, an append and its answer would each wait for a busy thread.
struct WriterLink {
    nats: Nats,
    hints: Hints,
}

impl JetStreamLog {
    pub const STREAM: &str = "log";

    pub async fn open(nats: &Nats) -> Result<Self> {
        let config = Config {
            subjects: vec![nats.subject("log")],
            deny_delete: true,
            deny_purge: true,
            ..Config::default()
        };
        let stream = nats.ensure_stream(Self::STREAM, config).await?;
        Ok(Self {
            nats: nats.clone(),
            stream,
            writer: OnceLock::new(),
            created: AtomicI64::new(0),
            last_failure: LastFailure::default(),
            clock: ServerClock::new(nats.time_at(Self::STREAM).await?),
        })
    }

    fn for_appends(&self) -> &Nats {
        let own = self.writer.get().map(|writer| &writer.nats);
        own.filter(|nats| nats.check_connected().is_ok()).unwrap_or(&self.nats)
    }

    fn hints(&self) -> Option<&Hints> {
        self.writer.get().map(|writer| &writer.hints)
    }

    fn mark_subject(&self, of: Marked) -> String {
        self.nats.subject(match of {
            Marked::Log => "mark",
            Marked::Audit => "mark.audit",
            Marked::Lease => "mark.lease",
            Marked::Usage => "mark.usage",
            Marked::Runs => "mark.runs",
        })
    }
}

#[async_trait]
impl Log for JetStreamLog {
    async fn attach_writer(&self) {
        let nats = self.nats.connect_for_writer().await.unwrap_or_else(|cause| {
            tracing::warn!(%cause, "the writer shares the node's connection, which is slower");
            self.nats.clone()
        });
        let _ = self.writer.set(WriterLink { hints: Hints::listen(&nats).await, nats });
    }

    async fn append(&self, after: u64, message: Bytes) -> Result<bool> {
        let message = PublishMessage::build().payload(message).expected_last_sequence(after);
        let stored = self.for_appends().publish_if(self.nats.subject("log"), message).await;
        let stored = self.last_failure.note(stored)?;
        match (self.hints(), stored) {
            (Some(hints), Some(sequence)) => hints.say_appended(sequence).await,
            (Some(hints), None) => hints.ask_for_turn(Duration::ZERO).await,
            (None, _) => {}
        }
        Ok(stored.is_some())
    }

    async fn read_clock(&self) -> Result<()> {
        self.nats.time_at(Self::STREAM).await.map(|time| self.clock.set(time))
    }

    fn check_clock(&self) -> Result<()> {
        self.clock.check(Timestamp::now())
    }

    async fn end(&self) -> Result<u64> {
        let stream = self.nats.stream(Self::STREAM).await?;
        let stream = stream
            .ok_or_else(|| Error::internal("the log's stream is gone; restore it from a backup"))?;
        let info = stream.cached_info();
        let end = end_of(info)?;
        check_keeps_all(&info.config)?;
        if info.state.first_sequence > 1 {
            return Err(Error::internal(
                "the log's first messages are gone; restore it from a backup",
            ));
        }
        self.created.store((info.created.unix_timestamp_nanos() / 1_000) as i64, Ordering::Relaxed);
        Ok(end)
    }

    async fn get(&self, sequence: u64) -> Result<Option<Bytes>> {
        self.nats.check_connected()?;
        Ok(found(self.stream.get_raw_message(sequence).await)?.map(|message| message.payload))
    }

    async fn get_for_writer(&self, sequence: u64) -> Result<Option<Bytes>> {
        let nats = self.for_appends();
        nats.check_connected()?;
        let stream = nats.jetstream.get_stream_no_info(nats.stream_name(Self::STREAM)).await;
        let message = stream.map_err(unavailable)?.get_raw_message(sequence).await;
        Ok(found(message)?.map(|message| message.payload))
    }

    async fn last(&self) -> Result<Option<Bytes>> {
        self.nats.check_connected()?;
        let last = self.stream.get_last_raw_message_by_subject(&self.nats.subject("log")).await;
        Ok(found(last)?.map(|message| message.payload))
    }

    fn read(&self, after: u64, end: u64) -> Batches {
        self.nats.read(&self.stream, after, end, Gaps::Skip)
    }

    fn read_gently(&self, after: u64, end: u64) -> Batches {
        self.nats.read_gently(&self.stream, after, end, Gaps::Skip)
    }

    async fn mark(&self, of: Marked) -> Result<Option<Message>> {
        self.nats.check_connected()?;
        let stream = self.nats.jetstream.get_stream_no_info(self.nats.stream_name(MARK_STREAM));
        let stream = stream.await.map_err(unavailable)?;
        let subject = self.mark_subject(of);
        let mark = match found(stream.get_last_raw_message_by_subject(&subject).await) {
            Ok(mark) => mark,
            Err(_) if self.nats.stream(MARK_STREAM).await?.is_none() => None,
            // The first mark may have made the stream just now.
            Err(_) => found(stream.get_last_raw_message_by_subject(&subject).await)?,
        };
        Ok(mark.map(|mark| Message { sequence: mark.sequence, bytes: mark.payload }))
    }

    async fn put_mark(&self, of: Marked, replaces: Option<u64>, mark: Bytes) -> Result<bool> {
        let subject = self.mark_subject(of);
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
            .expected_last_subject_sequence(replaces.unwrap_or(0));
        Ok(self.nats.publish_if(subject, message).await?.is_some())
    }

    fn has_just_failed(&self) -> bool {
        self.last_failure.is_recent()
    }

    async fn grown_past(&self, sequence: u64) {
        match self.hints() {
            Some(hints) => hints.grown_past(sequence).await,
            None => std::future::pending().await,
        }
    }

    async fn ask_for_turn(&self, length: Duration) {
        if let Some(hints) = self.hints() {
            hints.ask_for_turn(length).await;
        }
    }

    async fn wait_for_turn(&self) -> u64 {
        match self.hints() {
            Some(hints) => hints.wait_for_turn().await,
            None => 0,
        }
    }

    async fn pass_turn(&self) {
        if let Some(hints) = self.hints() {
            hints.pass_turn().await;
        }
    }

    fn may_recover_soon(&self) -> bool {
        self.nats.check_connected().is_ok()
    }

    fn message_bytes_max(&self) -> usize {
        self.nats.message_bytes_max()
    }

    fn settling_time(&self) -> Duration {
        settling_time(&self.stream)
    }

    fn incarnation(&self) -> i64 {
        self.created.load(Ordering::Relaxed)
    }
}
