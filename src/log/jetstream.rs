//! The log as a JetStream stream with one subject.
//!
//! A standing consumer would send each node its own commits again. Instead a
//! writer announces each append, and the other nodes fetch what they lack.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Config, Stream};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::Log;
use super::hints::Hints;
use crate::backend::nats::{Nats, check_keeps_all, found, unavailable};
use crate::backend::{Batches, Message};
use crate::domain::{Error, Result};

/// NATS counts headers against `max_payload`.
pub(super) const HEADER_BYTES_MAX: usize = 256;
/// Up to this many messages, single gets are quicker than setting up a consumer.
const GETS_MAX: u64 = 16;
/// A deposed leader goes on answering until it misses its quorum, which takes up to this long.
const SETTLING_TIME: Duration = Duration::from_secs(12);

pub struct JetStreamLog {
    nats: Nats,
    stream: Stream,
    hints: Hints,
    /// When the stream was made, in microseconds, as last seen.
    created: AtomicI64,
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
            hints: Hints::listen(nats).await?,
            created: AtomicI64::new(0),
        })
    }
}

#[async_trait]
impl Log for JetStreamLog {
    async fn append(&self, after: u64, message: Bytes) -> Result<bool> {
        let message = PublishMessage::build().payload(message).expected_last_sequence(after);
        let stored = self.nats.publish_if(self.nats.subject("log"), message).await?;
        match stored {
            Some(sequence) => self.hints.say_appended(sequence).await,
            None => self.hints.say_waiting().await,
        }
        Ok(stored.is_some())
    }

    async fn end(&self) -> Result<u64> {
        let stream = self.nats.stream(Self::STREAM).await?;
        let stream = stream
            .ok_or_else(|| Error::internal("the log's stream is gone; restore it from a backup"))?;
        let info = stream.cached_info();
        // Without a leader, any replica answers with what it has.
        if info.config.num_replicas > 1
            && info.cluster.as_ref().is_some_and(|cluster| cluster.leader.is_none())
        {
            return Err(unavailable("the log's stream has no leader"));
        }
        check_keeps_all(&info.config)?;
        if info.state.first_sequence > 1 {
            return Err(Error::internal(
                "the log's first messages are gone; restore it from a backup",
            ));
        }
        self.created.store((info.created.unix_timestamp_nanos() / 1_000) as i64, Ordering::Relaxed);
        Ok(info.state.last_sequence)
    }

    async fn get(&self, sequence: u64) -> Result<Option<Bytes>> {
        self.nats.check_connected()?;
        Ok(get(self.stream.clone(), sequence).await?.map(|message| message.bytes))
    }

    fn read(&self, after: u64, end: u64) -> Batches {
        let stream = self.stream.clone();
        if end.saturating_sub(after) <= GETS_MAX {
            let gets =
                stream::iter(after + 1..=end).map(move |sequence| get(stream.clone(), sequence));
            return gets.buffered(4).map_ok(Vec::from_iter).boxed();
        }
        self.nats.read(&self.stream, after, None, end)
    }

    async fn grown_past(&self, sequence: u64) {
        self.hints.grown_past(sequence).await;
    }

    fn take_waiting(&self) -> bool {
        self.hints.take_waiting()
    }

    fn may_recover_soon(&self) -> bool {
        self.nats.check_connected().is_ok()
    }

    fn message_bytes_max(&self) -> usize {
        self.nats.client.server_info().max_payload.saturating_sub(HEADER_BYTES_MAX)
    }

    fn settling_time(&self) -> Duration {
        let is_replicated = self.stream.cached_info().config.num_replicas > 1;
        if is_replicated { SETTLING_TIME } else { Duration::ZERO }
    }

    fn incarnation(&self) -> i64 {
        self.created.load(Ordering::Relaxed)
    }
}

async fn get(stream: Stream, sequence: u64) -> Result<Option<Message>> {
    let message = found(stream.get_raw_message(sequence).await)?;
    Ok(message.map(|message| Message { sequence, bytes: message.payload }))
}
