//! A consumer that serves one read, and is then removed.

use std::time::Duration;

use async_nats::jetstream::Message;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::Stream;
use futures_util::StreamExt;
use tokio::time::timeout;

use super::{Nats, REQUEST_TIMEOUT, end_of, unavailable};
use crate::backend::{BATCH_BYTES_MAX, BATCH_MESSAGES_MAX};
use crate::domain::Result;

pub(super) struct Consumer {
    stream: Stream,
    pull: PullConsumer,
    batch_bytes: usize,
}

impl Nats {
    /// Gives `visit` the subject and body of each message that the stream holds, oldest first.
    ///
    /// Unlike `read`, it is quick across deleted messages, and it does not resume after a break.
    pub async fn scan(&self, stream: &Stream, mut visit: impl FnMut(&str, &[u8])) -> Result<()> {
        self.check_connected()?;
        // A replica may serve the consumer. One that has the leader's last message has all before it.
        let end = end_of(&stream.get_info().await.map_err(unavailable)?)?;
        let consumer = Consumer::new(self, stream, 1).await?;
        let (mut last, mut count) = (0, 0);
        while last < end {
            let (before, wanted) = (count, end - last);
            let take = |message: &Message| {
                let info = message.info().ok().filter(|info| info.consumer_sequence == count + 1);
                let Some(info) = info else { return false };
                (last, count) = (info.stream_sequence, count + 1);
                visit(&message.subject, &message.payload);
                true
            };
            consumer.fetch(wanted, take).await;
            if count == before {
                break;
            }
        }
        consumer.remove().await;
        if last < end { Err(unavailable("reading a stream was interrupted")) } else { Ok(()) }
    }
}

impl Consumer {
    pub async fn new(nats: &Nats, stream: &Stream, start_sequence: u64) -> Result<Self> {
        let config = pull::Config {
            deliver_policy: DeliverPolicy::ByStartSequence { start_sequence },
            ack_policy: AckPolicy::None,
            // The server removes one that we could not.
            inactive_threshold: Duration::from_secs(30),
            memory_storage: true,
            num_replicas: 1,
            ..pull::Config::default()
        };
        Ok(Self {
            pull: stream.create_consumer(config).await.map_err(unavailable)?,
            stream: stream.clone(),
            batch_bytes: BATCH_BYTES_MAX.max(nats.client.server_info().max_payload + 4_096),
        })
    }

    /// Gives `take` up to `count` messages, until it refuses one. A failure also ends the batch.
    pub async fn fetch(&self, count: u64, mut take: impl FnMut(&Message) -> bool) {
        let allowed = usize::try_from(self.pull.cached_info().config.max_batch).ok();
        let count = (count as usize)
            .min(allowed.filter(|allowed| *allowed > 0).unwrap_or(BATCH_MESSAGES_MAX))
            .min(BATCH_MESSAGES_MAX);
        let fetch = self.pull.fetch().max_messages(count).max_bytes(self.batch_bytes);
        let Ok(mut deliveries) = fetch.expires(Duration::from_secs(2)).messages().await else {
            return;
        };
        // The server ends a batch that is full in bytes with an error status.
        while let Ok(Some(Ok(delivery))) = timeout(REQUEST_TIMEOUT, deliveries.next()).await
            && take(&delivery)
        {}
    }

    pub async fn remove(self) {
        let _ = self.stream.delete_consumer(&self.pull.cached_info().name).await;
    }
}
