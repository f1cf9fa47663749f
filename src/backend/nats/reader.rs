//! Reads a JetStream stream in order, through a consumer that lasts for that one read.
//!
//! Ordered consumers can restart from the beginning or wait for ever, so none is used.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::stream::Stream;
use futures_util::{StreamExt, stream};

use super::{Nats, unavailable};
use crate::backend::{BATCH_BYTES_MAX, BATCH_MESSAGES_MAX, Batches, Message};
use crate::domain::{Result, Timestamp};

struct Reader {
    stream: Stream,
    start: DeliverPolicy,
    consumer: Option<PullConsumer>,
    last: u64,
    delivered: u64,
    batch_bytes: usize,
}

impl Nats {
    /// The messages after `after` and up to `end`. A first read may start at a time instead.
    pub fn read(&self, stream: &Stream, after: u64, since: Option<Timestamp>, end: u64) -> Batches {
        let start = match since.filter(|_| after == 0) {
            Some(time) => {
                let time = std::time::UNIX_EPOCH
                    + Duration::from_micros(
                        time.micros().clamp(0, Timestamp::now().micros()).unsigned_abs(),
                    );
                DeliverPolicy::ByStartTime { start_time: time.into() }
            }
            None => DeliverPolicy::ByStartSequence { start_sequence: after + 1 },
        };
        let batch_bytes = BATCH_BYTES_MAX.max(self.client.server_info().max_payload + 4_096);
        let reader = Reader {
            stream: stream.clone(),
            start,
            consumer: None,
            last: after,
            delivered: 0,
            batch_bytes,
        };
        stream::try_unfold(reader, move |mut reader| async move {
            Ok(reader.next_batch(end).await?.map(|batch| (batch, reader)))
        })
        .boxed()
    }
}

impl Reader {
    async fn next_batch(&mut self, end: u64) -> Result<Option<Vec<Message>>> {
        if self.last >= end {
            return Ok(None);
        }
        let consumer = match self.consumer.take() {
            Some(consumer) => consumer,
            None => self.subscribe().await?,
        };
        let fetch = consumer.fetch().max_messages(BATCH_MESSAGES_MAX).max_bytes(self.batch_bytes);
        let mut deliveries =
            fetch.expires(Duration::from_secs(2)).messages().await.map_err(unavailable)?;
        let mut batch = Vec::new();
        // The server ends a batch that is full in bytes with an error status.
        while self.last < end
            && let Some(Ok(delivery)) = deliveries.next().await
        {
            let info = delivery.info().map_err(unavailable)?;
            self.delivered += 1;
            // Else a message lost on the way would look like one missing from the stream.
            if info.consumer_sequence != self.delivered || info.stream_sequence <= self.last {
                return Err(unavailable("a delivery was lost"));
            }
            self.last = info.stream_sequence;
            batch.push(Message { sequence: self.last, bytes: delivery.payload.clone() });
        }
        self.consumer = Some(consumer);
        Ok((!batch.is_empty()).then_some(batch))
    }

    async fn subscribe(&self) -> Result<PullConsumer> {
        let config = pull::Config {
            deliver_policy: self.start,
            ack_policy: AckPolicy::None,
            inactive_threshold: Duration::from_secs(30),
            memory_storage: true,
            num_replicas: 1,
            ..pull::Config::default()
        };
        self.stream.create_consumer(config).await.map_err(unavailable)
    }
}
