//! The body of a publish: one event, an array or NDJSON.

use bytes::Bytes;
use serde_json::value::RawValue;

use crate::domain::limits::EVENTS_MAX;
use crate::domain::{Error, Result, json};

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
    let mut values = serde_json::Deserializer::from_slice(text).into_iter::<&RawValue>();
    let (mut events, mut read) = (Vec::new(), 0);
    while events.len() <= EVENTS_MAX
        && let Some(Ok(event)) = values.next()
    {
        events.push(slice(event));
        read = values.byte_offset();
    }
    // What follows broken JSON is split too, so that every bad event gets its own error.
    let rest = by_opening_line(&text[read..]).map(|event| body.slice_ref(event));
    Ok(events.into_iter().chain(rest).take(EVENTS_MAX + 1).collect())
}

/// Cuts before each line that starts with a brace, which leaves an indented event whole.
fn by_opening_line(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let pieces = text.chunk_by(|before, after| (*before, *after) != (b'\n', b'{'));
    pieces.map(<[u8]>::trim_ascii).filter(|piece| !piece.is_empty())
}
