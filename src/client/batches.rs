//! Cutting many events into calls that fit.

use itertools::Itertools;

use crate::domain::limits::EVENTS_MAX;
use crate::protocol::event::Event;

/// With one more token of the largest size, a batch still fits NATS's default payload.
const BATCH_BYTES: usize = 320 << 10;

/// Cuts any number of events into batches that fit one call, in order.
///
/// Each batch is stored all or none; the whole is not.
pub fn batches(events: impl IntoIterator<Item = Event>) -> impl Iterator<Item = Vec<Event>> {
    events.into_iter().batching(|events| {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while batch.len() < EVENTS_MAX
            && bytes < BATCH_BYTES
            && let Some(event) = events.next()
        {
            bytes += serde_json::to_vec(&event).map_or(0, |text| text.len());
            batch.push(event);
        }
        (!batch.is_empty()).then_some(batch)
    })
}
