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
    if let Some(lines) = one_object_a_line(text) {
        return Ok(lines.into_iter().map(|line| body.slice_ref(line)).collect());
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

/// The usual NDJSON, which need not be parsed to be cut. No valid value has a brace after a closing one.
fn one_object_a_line(text: &[u8]) -> Option<Vec<&[u8]>> {
    let ends = memchr::memchr_iter(b'\n', text).chain([text.len()]).take(EVENTS_MAX + 1);
    let lines = ends.scan(0, |start, end| Some(&text[std::mem::replace(start, end + 1)..end]));
    let is_one_object = |line: &&[u8]| {
        let follows_value = |at| line[..at].trim_ascii_end().ends_with(b"}");
        line.starts_with(b"{")
            && line.ends_with(b"}")
            && !memchr::memchr_iter(b'{', line).any(follows_value)
    };
    lines.map(|line| Some(line.trim_ascii_end()).filter(is_one_object)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_are_cut_alike_however_they_lie_on_lines() {
        let (a, b) = (r#"{"a":{"b":[{},{}]}}"#, r#"{"mask":"{{ a }} {{ b }}\n{"}"#);
        let indented = "{\n\"a\":\n{\"b\":1}\n}";
        for events in [[a, a, a], [a, b, a], [a, indented, a]] {
            for between in ["\n", "\r\n", "\n\n", " \n ", "", " ", "\r"] {
                assert_eq!(split(&events.join(between).into()).unwrap(), events, "{between:?}");
            }
        }
        let broken = [a, r#"{"a":"}"#, a];
        assert_eq!(split(&broken.join("\n").into()).unwrap(), broken);
        assert_eq!(split(&"{}\n".repeat(5_000).into()).unwrap().len(), EVENTS_MAX + 1);
    }
}
