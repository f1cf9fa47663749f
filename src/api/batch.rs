//! The body of a publish: one event, an array or NDJSON.

use bytes::Bytes;
use itertools::Itertools;

use crate::domain::json::Values;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::{Error, Result, cloud_event};

/// The JSON of each event of a message with these headers.
pub fn events_of<'a>(
    headers: impl Iterator<Item = (&'a str, &'a [u8])>,
    body: &Bytes,
) -> Result<Vec<Bytes>> {
    match cloud_event::from_binary(headers, body)? {
        Some(event) => Ok(vec![event.into_text().into()]),
        None => split(body),
    }
}

/// It stops one past the limit, which the vault then names.
pub fn split(body: &Bytes) -> Result<Vec<Bytes>> {
    let events = Values::new(&body[..]).map_ok(|(_, event)| event.into()).take(EVENTS_MAX + 1);
    let events: Vec<_> = events
        .try_collect()
        .map_err(|error| Error::invalid("", format!("not valid JSON: {error}")))?;
    if events.is_empty() && !body.contains(&b'[') {
        return Err(Error::invalid("", "the body must be an event, an array of events or NDJSON"));
    }
    Ok(events)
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
        let broken = [a, r#"{"a":"}"#, a, r#"{"a":"#, a, a];
        assert_eq!(split(&broken.join("\n").into()).unwrap(), broken);
        assert_eq!(split(&"{}\n".repeat(5_000).into()).unwrap().len(), EVENTS_MAX + 1);
    }
}
