//! A running vault as the destination of an upload.

use std::collections::VecDeque;
use std::iter::once;

use anyhow::{Context, Result};
use bytes::Bytes;
use serde::Deserialize;

use super::{AHEAD_MAX, EventRow, Sink, UploadTally};
use crate::client::{Client, ClientError, HeldBatch};
use crate::domain::Fault;
use crate::protocol::published::{EventError, EventResult, Published};

pub struct ServerSink<'a, F> {
    client: &'a Client,
    on_stored: F,
    /// The next batches, which the vault checks while it stores this one.
    ahead: VecDeque<HeldBatch>,
    /// It falls when a batch is refused whole, since those ahead may have taken the memory for it.
    ahead_max: usize,
    /// Whether the last batch was stored at the first try. If not, sending ahead is likely to be wasted.
    is_smooth: bool,
}

impl<'a, F> ServerSink<'a, F> {
    /// `on_stored` hears of each event that the vault holds, in the file's order.
    pub fn new(client: &'a Client, on_stored: F) -> Self {
        Self { client, on_stored, ahead: VecDeque::new(), ahead_max: AHEAD_MAX, is_smooth: false }
    }

    async fn first_try<T>(
        &mut self,
        batch: &[EventRow<T>],
        next: &[&[EventRow<T>]],
    ) -> Result<Published, ClientError> {
        let wanted = once(batch).chain(next.iter().copied().take(self.ahead_max));
        // Only a batch that can be repeated is held, so any failure of that is put right below.
        let worth_it = wanted
            .skip(self.ahead.len())
            .take_while(|it| self.is_smooth && !it.is_empty() && is_repeatable(it));
        self.ahead.extend(worth_it.map(|batch| HeldBatch::send(self.client, body(batch))));
        if let Some(held) = self.ahead.pop_front() {
            match held.release().await {
                Err(ClientError::Refused { ref events, .. }) if events.is_empty() => {}
                Err(ClientError::Transport(_)) => {}
                settled => return settled,
            }
            self.ahead.clear();
            self.ahead_max /= 2;
        }
        self.publish(batch).await
    }

    async fn publish<T>(&self, batch: &[EventRow<T>]) -> Result<Published, ClientError> {
        self.client.publish_json(body(batch), is_repeatable(batch)).await
    }

    /// Counts what is settled, and gives what must be sent again, last part first.
    fn settle<T>(
        &mut self,
        mut batch: Vec<EventRow<T>>,
        outcome: Result<Published, ClientError>,
        tally: &mut UploadTally,
    ) -> Result<Vec<Vec<EventRow<T>>>>
    where
        F: FnMut(&EventRow<T>, &EventResult) -> Result<()>,
    {
        match outcome {
            Ok(published) => {
                for (entry, result) in batch.iter().zip(&published.results) {
                    tally.count(result.status);
                    (self.on_stored)(entry, result)?;
                }
                Ok(Vec::new())
            }
            Err(ClientError::Refused { events, .. }) if are_among(&events, batch.len()) => {
                for (removed, bad) in events.into_iter().enumerate() {
                    let entry = batch.remove(bad.index - removed);
                    tally.refuse(entry.place, Fault::new(bad.field, bad.message));
                }
                Ok(Vec::from_iter((!batch.is_empty()).then_some(batch)))
            }
            Err(ClientError::Refused { status: 413, detail, .. }) if batch.len() == 1 => {
                tally.refuse(batch.remove(0).place, detail);
                Ok(Vec::new())
            }
            Err(ClientError::Refused { status: 413, .. }) => {
                Ok(vec![batch.split_off(batch.len() / 2), batch])
            }
            Err(error) => Err(error).context(format!("at {}", batch[0].place)),
        }
    }
}

impl<T, F: FnMut(&EventRow<T>, &EventResult) -> Result<()>> Sink<T> for ServerSink<'_, F> {
    /// A batch is stored whole or not at all, so it is sent again without what was refused.
    async fn store(
        &mut self,
        batch: Vec<EventRow<T>>,
        next: &[&[EventRow<T>]],
        tally: &mut UploadTally,
    ) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let outcome = self.first_try(&batch, next).await;
        self.is_smooth = outcome.is_ok();
        // Sending the rest again can take longer than the vault waits for a held byte.
        self.ahead.retain(|_| self.is_smooth);
        let mut waiting = self.settle(batch, outcome, tally)?;
        while let Some(part) = waiting.pop() {
            let outcome = self.publish(&part).await;
            waiting.extend(self.settle(part, outcome, tally)?);
        }
        Ok(())
    }
}

/// The vault cuts NDJSON more quickly, but only an array tells any other value from its neighbours.
fn body<T>(batch: &[EventRow<T>]) -> Bytes {
    let events = Vec::from_iter(batch.iter().map(|entry| &*entry.event));
    match events.iter().all(|event| event.starts_with('{')) {
        true => events.join("\n").into(),
        false => format!("[{}]", events.join(",")).into(),
    }
}

fn is_repeatable<T>(batch: &[EventRow<T>]) -> bool {
    batch.iter().all(|entry| has_id(&entry.event))
}

/// Whether the errors name, in order, some events of a batch of this length.
fn are_among(errors: &[EventError], length: usize) -> bool {
    errors.last().is_some_and(|last| last.index < length)
        && errors.is_sorted_by(|a, b| a.index < b.index)
}

/// Without an id, sending an event twice could apply it twice.
fn has_id(event: &str) -> bool {
    #[derive(Deserialize)]
    struct Named {
        id: Option<serde::de::IgnoredAny>,
    }
    event.starts_with(r#"{"id":""#)
        || serde_json::from_str(event).is_ok_and(|named: Named| named.id.is_some())
}
