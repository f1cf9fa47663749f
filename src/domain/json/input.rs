//! JSON as it is read from outside.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_path_to_error::Segment;

use super::scan::{depth, has_member, tree_bytes};
use crate::budget;
use crate::domain::limits::{DATA_BYTES_MAX, JSON_DEPTH_MAX, TREE_BYTES_MAX};
use crate::domain::text::quotable;
use crate::domain::{Error, Fault, Result};

/// serde_json reads the value of such a member as JSON text, in place of its object.
const RESERVED_NAME: &str = "$serde_json::private::RawValue";

/// Reads outside JSON. An error names the field and what was expected, never what was sent.
pub fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    budget::work(bytes.len() / 16)?;
    // No token's data is denser than this allows.
    if bytes.len() > DATA_BYTES_MAX && tree_bytes(bytes) > TREE_BYTES_MAX {
        return Err(Error::TooLarge(format!(
            "the JSON has too many values: it would take over the limit of {} MiB in memory. \
             One token's data may have {} KiB",
            TREE_BYTES_MAX >> 20,
            DATA_BYTES_MAX >> 10
        )));
    }
    parse_outline(bytes)
}

/// As [`parse`], for a type that leaves the bulk of the text as raw values.
pub fn parse_outline<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T> {
    budget::work(bytes.len() / 256)?;
    check_depth(bytes)?;
    if has_member(bytes, RESERVED_NAME) {
        return Err(Error::invalid("", format!("JSON may have no member named {RESERVED_NAME}")));
    }
    // One check of the whole for UTF-8 is quicker than one for each string.
    let parsed =
        str::from_utf8(bytes).map_or_else(|_| serde_json::from_slice(bytes), serde_json::from_str);
    // Tracking the path allocates for every key, so it is done only to explain a failure.
    parsed.map_err(|error| {
        let mut input = serde_json::Deserializer::from_slice(bytes);
        match serde_path_to_error::deserialize::<_, T>(&mut input) {
            Err(located) => explain(&located),
            Ok(_) => syntax_error(&error),
        }
    })
}

/// As [`parse`], for a value that is already a tree.
pub fn convert<T: DeserializeOwned>(value: &Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|located| explain(&located))
}

/// Windows tools start UTF-8 with a byte-order mark, which JSON forbids.
pub fn without_bom(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)
}

pub fn syntax_error(error: &serde_json::Error) -> Error {
    // Syntax errors are fixed phrases and a position.
    Error::invalid("", format!("not valid JSON: {error}"))
}

/// For `deserialize_with`: reads null as the default.
pub fn or_default<'de, T: Deserialize<'de> + Default, D: Deserializer<'de>>(
    input: D,
) -> Result<T, D::Error> {
    Option::deserialize(input).map(Option::unwrap_or_default)
}

pub fn check_depth(bytes: &[u8]) -> Result<()> {
    // Counting is much quicker than following strings, and settles nearly every case.
    let count = |part: &[u8]| {
        part.iter().map(|it| u8::from(matches!(it, b'[' | b'{'))).fold(0, u8::wrapping_add)
    };
    let opened: usize = bytes.chunks(128).map(count).map(usize::from).sum();
    if opened > JSON_DEPTH_MAX && depth(bytes) > JSON_DEPTH_MAX {
        return Err(Error::invalid("", format!("JSON may nest {JSON_DEPTH_MAX} levels at most")));
    }
    Ok(())
}

/// serde's messages quote the input, so only the parts that come from our types are kept.
fn explain(located: &serde_path_to_error::Error<serde_json::Error>) -> Error {
    if !located.inner().is_data() {
        return syntax_error(located.inner());
    }
    let mut field = String::new();
    for segment in located.path() {
        match segment {
            Segment::Seq { index } => field += &format!("[{index}]"),
            Segment::Map { key } if field.is_empty() => field += quotable(key),
            Segment::Map { key } => field += &format!(".{}", quotable(key)),
            Segment::Enum { .. } | Segment::Unknown => {}
        }
    }
    let text = located.inner().to_string();
    let named = |prefix| Some(quotable(text.strip_prefix(prefix)?.split('`').next()?));
    if let Some(name) = named("missing field `") {
        return Error::required(name).under(&field);
    }
    if let Some(name) = named("duplicate field `") {
        return Error::invalid(name, "is given twice").under(&field);
    }
    if text.starts_with("unknown field") {
        return Error::invalid(field, Fault::UNKNOWN);
    }
    let expected = text.rsplit_once("expected ").map_or("another value", |(_, rest)| rest);
    let expected = match expected.split(" at line ").next().unwrap_or_default() {
        "a sequence" => "an array",
        "a map" => "an object",
        "u32" | "u64" | "usize" => "a whole number, not negative",
        name if name.starts_with("struct ") => "an object",
        other => other,
    };
    Error::invalid(field, format!("must be {expected}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::event::Event;

    #[test]
    fn errors_name_the_field_and_not_the_value() {
        for (text, wanted) in [
            (r#"{"type":"token.created","token":{"tags":"4242"}}"#, "token.tags: must be an array"),
            (
                r#"{"type":"token.created","token":{"tags":[4242]}}"#,
                "token.tags[0]: must be a string",
            ),
            (r#"{"type":"token.created","token":{"4242":1}}"#, "token.*: is not a known field"),
            (r#"{"type":"token.created","tokn":1}"#, "tokn: is not a known field"),
            (r#"{"type":"token.created","token":"x, expected 4242"}"#, "token: must be an object"),
            (
                r#"{"type":"token.deleted","occurred_at":"4242"}"#,
                "occurred_at: must be a time such as 2031-01-01T00:00:00Z",
            ),
            (r#"{"id":"a"}"#, "type: is required"),
            (
                r#"{"type":"token.deleted"} 4242"#,
                "not valid JSON: trailing characters at line 1 column 26",
            ),
        ] {
            assert_eq!(parse::<Event>(text.as_bytes()).err().unwrap().to_string(), wanted);
        }
    }

    #[test]
    fn the_name_that_serde_keeps_for_itself_is_refused_in_any_spelling() {
        for name in [RESERVED_NAME.to_owned(), RESERVED_NAME.replace('e', "\\u0065")] {
            for text in [format!(r#"{{"{name}":"12"}}"#), format!(r#"[{{"A":"\"","{name}" :1}}]"#)]
            {
                assert!(
                    parse::<Value>(text.as_bytes())
                        .is_err_and(|it| it.to_string().contains("named"))
                );
            }
            assert!(parse::<Value>(format!(r#"{{"a":"{name}"}}"#).as_bytes()).is_ok());
        }
    }

    #[test]
    fn nesting_is_bounded_but_brackets_in_strings_are_text() {
        let nested = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
        assert!(parse::<Value>(nested(64).as_bytes()).is_ok());
        assert!(parse::<Value>(nested(65).as_bytes()).is_err());
        assert!(parse::<Value>(format!(r#""\"{}""#, nested(65)).as_bytes()).is_ok());
    }
}
