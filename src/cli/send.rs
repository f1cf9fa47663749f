//! A running vault as the destination of an upload.

use anyhow::{Context, Result};
use bytes::Bytes;
use serde::Deserialize;

use super::upload::{Destination, Entry, Tally};
use crate::client::{Client, ClientError, Held};
use crate::domain::Fault;
use crate::domain::published::{EventError, EventResult, Published};

pub struct Server<'a, F> {
    client: &'a Client,
    on_stored: F,
    /// The next batch, which the vault checks while it stores this one.
    ahead: Option<Held>,
    /// Sending ahead is wasted on a file whose batches must be sent twice.
    is_smooth: bool,
}

impl<'a, F> Server<'a, F> {
    /// `on_stored` hears of each event that the vault holds, in the file's order.
    pub fn new(client: &'a Client, on_stored: F) -> Self {
        Self { client, on_stored, ahead: None, is_smooth: false }
    }

    async fn publish<T>(
        &mut self,
        batch: &[Entry<T>],
        next: &[Entry<T>],
    ) -> Result<Published, ClientError> {
        let released = self.ahead.take().map(Held::release);
        // Only a batch that can be repeated is sent ahead, so any failure of that is put right below.
        let is_worth_it = self.is_smooth && !next.is_empty() && is_repeatable(next);
        self.ahead = is_worth_it.then(|| Held::send(self.client, body(next)));
        if let Some(released) = released {
            match released.await {
                Err(ClientError::Refused { ref events, .. }) if events.is_empty() => {}
                Err(ClientError::Transport(_)) => {}
                settled => return settled,
            }
            self.ahead = None;
        }
        self.client.publish_json(body(batch), is_repeatable(batch)).await
    }
}

impl<T, F: FnMut(&Entry<T>, &EventResult) -> Result<()>> Destination<T> for Server<'_, F> {
    /// A batch is stored whole or not at all, so it is sent again without what was refused.
    async fn store(
        &mut self,
        batch: Vec<Entry<T>>,
        next: &[Entry<T>],
        tally: &mut Tally,
    ) -> Result<()> {
        let (mut waiting, mut is_smooth) = (vec![batch], true);
        while let Some(mut batch) = waiting.pop() {
            let Some(first) = batch.first().map(|entry| entry.place.clone()) else { continue };
            let published = self.publish(&batch, next).await;
            if published.is_err() {
                // Else the repeat would take the held batch's turn.
                (self.ahead, self.is_smooth, is_smooth) = (None, false, false);
            }
            match published {
                Ok(published) => {
                    for (entry, result) in batch.iter().zip(&published.results) {
                        tally.count(result.status);
                        (self.on_stored)(entry, result)?;
                    }
                }
                Err(ClientError::Refused { events, .. }) if are_among(&events, batch.len()) => {
                    for (removed, bad) in events.into_iter().enumerate() {
                        let entry = batch.remove(bad.index - removed);
                        tally.refuse(entry.place, Fault::new(bad.field, bad.message));
                    }
                    waiting.push(batch);
                }
                Err(ClientError::Refused { status: 413, detail, .. }) if batch.len() == 1 => {
                    tally.refuse(first, detail)
                }
                Err(ClientError::Refused { status: 413, .. }) => {
                    waiting.extend([batch.split_off(batch.len() / 2), batch])
                }
                Err(error) => return Err(error).context(format!("at {first}")),
            }
        }
        self.is_smooth = is_smooth;
        Ok(())
    }
}

fn body<T>(batch: &[Entry<T>]) -> Bytes {
    format!("[{}]", Vec::from_iter(batch.iter().map(|entry| &*entry.event)).join(",")).into()
}

fn is_repeatable<T>(batch: &[Entry<T>]) -> bool {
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
