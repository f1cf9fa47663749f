//! The log in JetStream: a stream for each volume. A message on a second subject closes one.
//!
//! A standing consumer would send each node its own commits again. Instead a
//! writer announces each append, and the other nodes fetch what they lack.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{Config, Stream};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use itertools::Itertools;
use parking_lot::Mutex;

use super::Turns;
use super::layout::gone;
use super::turns::Channel;
use super::volumes::{Extent, Span, Volume, Volumes};
use crate::backend::Batches;
use crate::backend::nats::{
    Gaps, Nats, check_keeps_all, end_of, found, settling_time, unavailable,
};
use crate::domain::{Error, Result, Sequence};

const HINTS: &str = "committed";
/// In a stream's name. No vault's name has it, so no two vaults' streams collide.
const SEPARATOR: char = '~';

#[derive(Clone)]
pub struct JetStreamVolumes {
    nats: Nats,
    /// On the node's other connection, an append and its answer would each wait for a busy thread.
    writers_own: Option<Nats>,
    /// As last seen.
    streams: Arc<Mutex<BTreeMap<Volume, Stream>>>,
}

struct Subject {
    nats: Nats,
    messages: BoxStream<'static, async_nats::Message>,
}

impl JetStreamVolumes {
    pub fn new(nats: &Nats) -> Self {
        Self { nats: nats.clone(), writers_own: None, streams: Arc::default() }
    }

    /// Whether the log has ever had a message. `None` if there is no log.
    pub async fn is_used(&self) -> Result<Option<bool>> {
        Ok(match self.look_up(Volume::FIRST).await? {
            Some(first) => Some(first.cached_info().state.last_sequence > 0),
            None => (!self.list().await?.is_empty()).then_some(true),
        })
    }

    pub async fn create_first(&self) -> Result<()> {
        let config = Config {
            subjects: vec![self.subject(Volume::FIRST)],
            deny_delete: true,
            deny_purge: true,
            ..Config::default()
        };
        self.nats.ensure_stream(&Volume::FIRST.name(SEPARATOR), config).await.map(drop)
    }

    async fn look_up(&self, volume: Volume) -> Result<Option<Stream>> {
        let stream = self.nats.stream(&volume.name(SEPARATOR)).await?;
        self.streams.lock().extend(stream.clone().map(|stream| (volume, stream)));
        Ok(stream)
    }

    async fn stream(&self, volume: Volume) -> Result<Stream> {
        self.nats.check_connected()?;
        let known = self.streams.lock().get(&volume).cloned();
        match known {
            Some(stream) => Ok(stream),
            None => self.look_up(volume).await?.ok_or_else(gone),
        }
    }

    fn subject(&self, volume: Volume) -> String {
        self.nats.subject(&volume.name('.'))
    }

    fn closing_subject(&self, volume: Volume) -> String {
        self.subject(volume) + ".closed"
    }

    fn connection(&self) -> &Nats {
        self.writers_own.as_ref().filter(|own| own.check_connected().is_ok()).unwrap_or(&self.nats)
    }
}

#[async_trait]
impl Volumes for JetStreamVolumes {
    async fn for_writer(self: Arc<Self>) -> (Arc<dyn Volumes>, Turns) {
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

    async fn list(&self) -> Result<Vec<Volume>> {
        self.nats.check_connected()?;
        let names: Vec<_> =
            self.nats.jetstream.stream_names().try_collect().await.map_err(unavailable)?;
        let prefix = self.nats.stream_name("");
        let volume = |name: &String| Volume::named(name.strip_prefix(&prefix)?, SEPARATOR);
        Ok(names.iter().filter_map(volume).sorted().collect())
    }

    async fn extent(&self, volume: Volume) -> Result<Option<Extent>> {
        let Some(stream) = self.look_up(volume).await? else { return Ok(None) };
        let info = stream.cached_info();
        let end = end_of(info)?;
        check_keeps_all(&info.config)?;
        if info.state.first_sequence > 1 {
            return Err(Error::internal(
                "the log's first messages are gone; restore it from a backup",
            ));
        }
        let subject = self.closing_subject(volume);
        // The count changes with the closing message itself, unless that is the only one.
        let signs = [info.config.subjects.contains(&subject), info.state.subjects_count > 1];
        let closing = match signs {
            [false, false] => None,
            _ => {
                found(stream.get_last_raw_message_by_subject(&subject).await)?.map(|it| it.sequence)
            }
        };
        if closing.is_none() && signs == [true, true] {
            return Err(unavailable("a stream's leader is changing"));
        }
        Ok(Some(Extent {
            end: Sequence(closing.map_or(end, |closing| closing - 1)),
            is_closed: closing.is_some(),
            bytes: info.state.bytes,
            limit_bytes: u64::try_from(info.config.max_bytes).ok().filter(|limit| *limit > 0),
            created: (info.created.unix_timestamp_nanos() / 1_000) as i64,
        }))
    }

    async fn append(&self, volume: Volume, after: Sequence, message: Bytes) -> Result<bool> {
        let message = PublishMessage::build().payload(message).expected_last_sequence(after.0);
        Ok(self.connection().publish_if(self.subject(volume), message).await?.is_some())
    }

    async fn get(&self, volume: Volume, sequence: Sequence) -> Result<Option<Bytes>> {
        let nats = self.connection();
        nats.check_connected()?;
        let name = nats.stream_name(&volume.name(SEPARATOR));
        let stream = nats.jetstream.get_stream_no_info(name).await.map_err(unavailable)?;
        let message = found(stream.get_raw_message(sequence.0).await)?;
        Ok(message.filter(|it| *it.subject == self.subject(volume)).map(|it| it.payload))
    }

    async fn last(&self, volume: Volume) -> Result<Option<Bytes>> {
        let (stream, subject) = (self.stream(volume).await?, self.subject(volume));
        Ok(found(stream.get_last_raw_message_by_subject(&subject).await)?.map(|it| it.payload))
    }

    async fn read(&self, volume: Volume, span: Span) -> Result<Batches> {
        let read = if span.is_gentle { Nats::read_gently } else { Nats::read };
        Ok(read(&self.nats, &self.stream(volume).await?, span.after.0, span.end.0, Gaps::Skip))
    }

    async fn create(&self, volume: Volume, like: Volume, limit_bytes: Option<u64>) -> Result<()> {
        if self.look_up(volume).await?.is_some() {
            return Ok(());
        }
        let (like, suffix) = (self.stream(like).await?, volume.name(SEPARATOR));
        self.nats.create_like(&like, &suffix, self.subject(volume), limit_bytes).await
    }

    async fn raise_limit(&self, volume: Volume, limit_bytes: u64) -> Result<()> {
        self.nats.change_setting(&self.stream(volume).await?, "max_bytes", limit_bytes.into()).await
    }

    /// The subject is added only now, so that nothing else can close a volume that has no successor.
    async fn close(&self, volume: Volume) -> Result<()> {
        if self.extent(volume).await?.ok_or_else(gone)?.is_closed {
            return Ok(());
        }
        let subjects = vec![self.subject(volume), self.closing_subject(volume)];
        self.nats.change_setting(&self.stream(volume).await?, "subjects", subjects.into()).await?;
        let closing = PublishMessage::build().expected_last_subject_sequence(0);
        self.nats.publish_if(self.closing_subject(volume), closing).await.map(drop)
    }

    async fn delete(&self, volume: Volume) -> Result<()> {
        let name = self.nats.stream_name(&volume.name(SEPARATOR));
        match self.nats.jetstream.delete_stream(name).await {
            Err(cause) if self.look_up(volume).await?.is_some() => Err(unavailable(cause)),
            _ => Ok(()),
        }
    }

    fn may_recover_soon(&self) -> bool {
        self.nats.check_connected().is_ok()
    }

    fn message_bytes_max(&self) -> usize {
        self.nats.message_bytes_max()
    }

    fn settling_time(&self) -> Duration {
        self.streams.lock().values().next_back().map_or(Duration::ZERO, settling_time)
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
