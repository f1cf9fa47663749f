//! The body of a publish: one event, an array or NDJSON.

use axum::response::Response;
use bytes::Bytes;
use serde_json::value::RawValue;

use crate::api::call::{Call, json};
use crate::domain::limits::EVENTS_MAX;
use crate::domain::{Error, Result, json};

pub async fn publish(call: Call) -> Result<Response> {
    json(&call.vault().publish(&call.caller, split(&call.body)?).await?)
}

/// The JSON of each event. It stops one past the limit, which the vault then names.
pub fn split(body: &Bytes) -> Result<Vec<Bytes>> {
    let text = json::without_bom(body).trim_ascii();
    let slice = |raw: &RawValue| body.slice_ref(raw.get().as_bytes());
    if text.is_empty() {
        return Err(Error::invalid("", "the body must be an event, an array of events or NDJSON"));
    }
    if text.starts_with(b"[") {
        let events: Vec<&RawValue> =
            serde_json::from_slice(text).map_err(|error| json::syntax_error(&error))?;
        return Ok(events.into_iter().take(EVENTS_MAX + 1).map(slice).collect());
    }
    let events = serde_json::Deserializer::from_slice(text)
        .into_iter::<&RawValue>()
        .take(EVENTS_MAX + 1)
        .enumerate();
    events
        .map(|(index, event)| {
            event
                .map(slice)
                .map_err(|error| Error::Batch(vec![(index, json::syntax_error(&error))]))
        })
        .collect()
}
