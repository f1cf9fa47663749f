//! The log as a JetStream stream with one subject.
//!
//! A standing consumer would send each node its own commits again. Instead a
//! writer announces each append, and the other nodes fetch what they lack.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Config, Stream};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};

use super::turns::Channel;
use super::{Log, Turns};
use crate::backend::Batches;
use crate::backend::nats::{
    Gaps, Nats, check_keeps_all, end_of, found, settling_time, unavailable,
};
use crate::domain::{Error, Result, Sequence};

const HINTS: &str = "committed";

#[derive(Clone)]
pub struct JetStreamLog {
    nats: Nats,
    /// On the node's other connection, an append and its answer would each wait for a busy thread.
    writers_own: Option<Nats>,
    stream: Stream,
    /// When the stream was made, in microseconds, as last seen.
    created: Arc<AtomicI64>,
}

struct Subject {
    nats: Nats,
    messages: BoxStream<'static, async_nats::Message>,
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
        Ok(Self { nats: nats.clone(), stream, writers_own: None, created: Arc::default() })
    }

    fn connection(&self) -> &Nats {
        self.writers_own.as_ref().filter(|own| own.check_connected().is_ok()).unwrap_or(&self.nats)
    }
}

#[async_trait]
impl Log for JetStreamLog {
    async fn for_writer(self: Arc<Self>) -> (Arc<dyn Log>, Turns) {
        let writers_own = self.nats.connect_for_writer().await.inspect_err(|cause| {
            tracing::warn!(%cause, "the writer shares the node's connection, which is slower");
        });
        let log = Self { writers_own: writers_own.ok(), ..Self::clone(&self) };
        let nats = log.connection().clone();
        let subscription = nats.client.subscribe(nats.subject(HINTS)).await.inspect_err(|cause| {
            tracing::warn!(%cause, "this node will find other nodes' commits only by polling");
        });
        let messages = stream::iter(subscription).flatten().chain(stream::pending()).boxed();
        (Arc::new(log), Turns::new(Subject { nats, messages }))
    }

    async fn append(&self, after: Sequence, message: Bytes) -> Result<bool> {
        let message = PublishMessage::build().payload(message).expected_last_sequence(after.0);
        Ok(self.connection().publish_if(self.nats.subject("log"), message).await?.is_some())
    }

    async fn end(&self) -> Result<Sequence> {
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
        Ok(Sequence(end))
    }

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>> {
        let nats = self.connection();
        nats.check_connected()?;
        let stream = nats.jetstream.get_stream_no_info(nats.stream_name(Self::STREAM)).await;
        let message = stream.map_err(unavailable)?.get_raw_message(sequence.0).await;
        Ok(found(message)?.map(|message| message.payload))
    }

    async fn last(&self) -> Result<Option<Bytes>> {
        self.nats.check_connected()?;
        let last = self.stream.get_last_raw_message_by_subject(&self.nats.subject("log")).await;
        Ok(found(last)?.map(|message| message.payload))
    }

    fn read(&self, after: Sequence, end: Sequence) -> Batches {
        self.nats.read(&self.stream, after.0, end.0, Gaps::Skip)
    }

    fn read_gently(&self, after: Sequence, end: Sequence) -> Batches {
        self.nats.read_gently(&self.stream, after.0, end.0, Gaps::Skip)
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

#[async_trait]
impl Channel for Subject {
    async fn say(&mut self, hint: String) {
        // Else hints would pile up in the client, which then makes the writer wait.
        if self.nats.check_connected().is_ok() {
            let _ = self.nats.client.publish(self.nats.subject(HINTS), hint.into()).await;
        }
    }

    async fn hear(&mut self, _look_every: Duration) -> Bytes {
        self.messages.next().await.map(|message| message.payload).unwrap_or_default()
    }
}
