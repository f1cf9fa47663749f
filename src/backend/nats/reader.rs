//! Reads a JetStream stream in order, up to a known end.
//!
//! A consumer is fast, but the client ends its batch in the same way whether the stream is
//! exhausted or the connection broke, and a replica that lags may serve it. So it is believed only
//! while sequences follow each other. Everything else is asked of the stream's leader, by gets.
//! Ordered consumers can restart from the beginning or wait for ever, so none is used.

use std::time::{Duration, Instant};

use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::Stream;
use async_nats::{HeaderMap, jetstream};
use futures_util::{StreamExt, TryStreamExt, stream};
use tokio::time::sleep;

use super::consumer::Consumer;
use super::{Nats, found, settling_time, unavailable};
use crate::backend::{BATCH_BYTES_MAX, Batches, LOSS_REMEDY, Message};
use crate::domain::{Error, Result, Sequence, Timestamp};

/// Up to this many messages, single gets are quicker than setting up a consumer.
const GETS_MAX: u64 = 16;
/// Outlasts one request that was lost with its connection.
const RESUME_FOR: Duration = Duration::from_secs(6);
const RETRY_AFTER: Duration = Duration::from_millis(200);
/// After the server has refused a consumer, as it does at its limit of them.
const SUBSCRIBE_AGAIN_AFTER: Duration = Duration::from_secs(5);

/// The threads that answer searches also serve the connection, and take this in as quickly as a search.
const GENTLE_BATCH_BYTES: usize = 256 << 10;

/// What a read makes of sequences that hold no message. Those before the stream's first have expired.
#[derive(Clone, Copy)]
pub enum Gaps {
    Skip,
    FailAfter(u64),
}

/// What a read keeps of each message.
pub trait Kept: Send + 'static {
    fn of(message: Message, stored_at: Timestamp, headers: Option<&HeaderMap>) -> Self;
}

impl Kept for Message {
    fn of(message: Message, _: Timestamp, _: Option<&HeaderMap>) -> Self {
        message
    }
}

struct Reader {
    nats: Nats,
    stream: Stream,
    last: u64,
    end: u64,
    gaps: Gaps,
    consumer: Option<Consumer>,
    subscribe_at: Instant,
    /// How many messages a gentle read asks for next. A limit in bytes would refuse a larger message.
    gentle_count: Option<u64>,
}

impl Nats {
    /// Every message after `after` and up to `end`, or else an error. No batch is empty.
    pub fn read<T: Kept>(&self, stream: &Stream, after: u64, end: u64, gaps: Gaps) -> Batches<T> {
        Reader::new(self, stream, after, end, gaps).into_batches()
    }

    /// As `read`, in small batches.
    pub fn read_gently(&self, stream: &Stream, after: u64, end: u64, gaps: Gaps) -> Batches {
        let mut reader = Reader::new(self, stream, after, end, gaps);
        reader.gentle_count = Some(1);
        reader.into_batches()
    }
}

/// The sequence up to which every message was stored before `time`.
pub async fn last_before(stream: &Stream, time: Timestamp, end: u64) -> Result<u64> {
    let (mut low, mut high) = (0, end);
    while low < high {
        let middle = high - (high - low) / 2;
        let next = first_from(stream, middle).await?;
        match next.filter(|next| time_of(next.time.unix_timestamp_nanos()) < time) {
            Some(early) => low = early.sequence,
            None => high = middle - 1,
        }
    }
    Ok(low)
}

impl Reader {
    fn new(nats: &Nats, stream: &Stream, after: u64, end: u64, gaps: Gaps) -> Self {
        Self {
            nats: nats.clone(),
            stream: stream.clone(),
            last: after,
            end,
            gaps,
            consumer: None,
            subscribe_at: Instant::now(),
            gentle_count: None,
        }
    }

    fn into_batches<T: Kept>(self) -> Batches<T> {
        stream::try_unfold(self, |mut reader| async move {
            let batch = reader.next_batch().await;
            if batch.is_err() || reader.last >= reader.end {
                // Not left to `drop`, since a command may exit next.
                reader.unsubscribe().await;
            }
            Ok(batch?.map(|batch| (batch, reader)))
        })
        .boxed()
    }

    async fn next_batch<T: Kept>(&mut self) -> Result<Option<Vec<T>>> {
        while self.last < self.end {
            let mut batch = self.pull().await;
            if batch.is_empty() {
                self.unsubscribe().await;
                batch = self.get_patiently().await?;
            }
            if !batch.is_empty() {
                return Ok(Some(batch));
            }
        }
        Ok(None)
    }

    /// What a consumer delivers without a break. If that is nothing, the gets find out why.
    async fn pull<T: Kept>(&mut self) -> Vec<T> {
        let is_worthwhile = self.end - self.last > GETS_MAX && Instant::now() >= self.subscribe_at;
        if self.consumer.is_none() && is_worthwhile {
            self.subscribe().await;
        }
        let Some(consumer) = &self.consumer else { return Vec::new() };
        let wanted = self.gentle_count.unwrap_or(u64::MAX).min(self.end - self.last);
        let (mut batch, mut bytes) = (Vec::new(), 0);
        let take = |delivery: &jetstream::Message| {
            let next = delivery.info().ok().filter(|info| info.stream_sequence == self.last + 1);
            let Some(info) = next else { return false };
            (self.last, bytes) = (self.last + 1, bytes + delivery.payload.len());
            let message =
                Message { sequence: Sequence(self.last), bytes: delivery.payload.clone() };
            let stored_at = time_of(info.published.unix_timestamp_nanos());
            batch.push(T::of(message, stored_at, delivery.headers.as_ref()));
            true
        };
        consumer.fetch(wanted, take).await;
        self.gentle_count = self.gentle_count.map(|_| gentle_count_after(batch.len(), bytes));
        batch
    }

    async fn get_patiently<T: Kept>(&mut self) -> Result<Vec<T>> {
        let start = Instant::now();
        loop {
            match self.get().await {
                Err(Error::Unavailable(_)) if start.elapsed() < RESUME_FOR => {}
                Err(Error::Internal(_)) if start.elapsed() < settling_time(&self.stream) => {}
                outcome => return outcome,
            }
            sleep(RETRY_AFTER).await;
        }
    }

    /// Moves on by some messages, or else past one gap.
    async fn get<T: Kept>(&mut self) -> Result<Vec<T>> {
        let get = |sequence| {
            let stream = self.stream.clone();
            async move { found(stream.get_raw_message(sequence).await) }
        };
        let sequences = self.last + 1..=self.end.min(self.last + GETS_MAX);
        let mut gets = stream::iter(sequences).map(get).buffered(4);
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < BATCH_BYTES_MAX
            && let Some(Some(stored)) = gets.try_next().await?
        {
            bytes += stored.payload.len();
            let message = Message { sequence: Sequence(stored.sequence), bytes: stored.payload };
            let stored_at = time_of(stored.time.unix_timestamp_nanos());
            batch.push(T::of(message, stored_at, Some(&stored.headers)));
        }
        drop(gets);
        self.last = match batch.len() {
            0 => self.end_of_gap().await?,
            count => self.last + count as u64,
        };
        Ok(batch)
    }

    async fn end_of_gap(&self) -> Result<u64> {
        let next = first_from(&self.stream, self.last + 1).await?;
        let to = next.map_or(self.end, |next| self.end.min(next.sequence - 1));
        if to <= self.last {
            return Err(unavailable("a stream's leader is changing"));
        }
        let Gaps::FailAfter(accepted) = self.gaps else { return Ok(to) };
        let info = self.stream.get_info().await.map_err(unavailable)?;
        let from = (self.last.max(accepted) + 1).max(info.state.first_sequence);
        if from <= to {
            return Err(Error::internal(format!(
                "the stream {} has lost its messages {from} to {to}. {LOSS_REMEDY}",
                info.config.name
            )));
        }
        Ok(to)
    }

    async fn subscribe(&mut self) {
        match Consumer::new(&self.nats, &self.stream, self.last + 1).await {
            Ok(consumer) => self.consumer = Some(consumer),
            Err(cause) => {
                tracing::debug!(%cause, "reading a stream without a consumer");
                self.subscribe_at = Instant::now() + SUBSCRIBE_AGAIN_AFTER;
            }
        }
    }

    fn unsubscribe(&mut self) -> impl Future<Output = ()> + use<> {
        let held = self.consumer.take();
        async move {
            if let Some(consumer) = held {
                consumer.remove().await;
            }
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        if self.consumer.is_some()
            && let Ok(runtime) = tokio::runtime::Handle::try_current()
        {
            runtime.spawn(self.unsubscribe());
        }
    }
}

/// The next messages are likely to be of the same size. In case they are larger, the count grows by steps.
fn gentle_count_after(count: usize, bytes: usize) -> u64 {
    (GENTLE_BATCH_BYTES * count / bytes.max(1)).min(2 * count).max(1) as u64
}

fn time_of(nanos: i128) -> Timestamp {
    Timestamp::from_micros((nanos / 1_000) as i64)
}

async fn first_from(stream: &Stream, sequence: u64) -> Result<Option<StreamMessage>> {
    found(stream.raw_message_builder().next_by_subject(">").sequence(sequence).send().await)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gentle_read_asks_for_what_fits_and_for_one_message_at_least() {
        let count_after = |count, bytes| gentle_count_after(count, count * bytes);
        assert_eq!(count_after(0, 0), 1);
        assert_eq!(count_after(1, 4 * GENTLE_BATCH_BYTES), 1);
        assert_eq!(count_after(8, GENTLE_BATCH_BYTES / 4), 4);
        assert_eq!(count_after(8, 100), 16);
        assert_eq!(count_after(8, 0), 16);
    }
}
