//! Walks over JSON text without building a tree.

use std::ops::Range;

use super::Json;
use crate::domain::{Error, Result};

/// What the first member of an object allocates, and what any further value does.
const OBJECT_BYTES: usize = 640;
const ARRAY_BYTES: usize = 128;
const VALUE_BYTES: usize = 48;

/// How deeply the text nests.
pub fn depth(text: &[u8]) -> usize {
    let levels = outside_strings(text).scan(0_usize, |depth, byte| {
        match byte {
            b'[' | b'{' => *depth += 1,
            b']' | b'}' => *depth = depth.saturating_sub(1),
            _ => {}
        }
        Some(*depth)
    });
    levels.max().unwrap_or(0)
}

/// About the memory that the text would take as a tree.
pub fn tree_bytes(text: &[u8]) -> usize {
    let weight = |byte| match byte {
        b'{' => OBJECT_BYTES,
        b'[' => ARRAY_BYTES,
        b',' => VALUE_BYTES,
        _ => 0,
    };
    text.len() + outside_strings(text).map(weight).sum::<usize>()
}

/// Whether any object has a member of this name, which must be ASCII, however it is escaped.
pub fn has_member(text: &[u8], name: &str) -> bool {
    // Nearly every text is settled without following its strings.
    let first = name.bytes().next().unwrap_or(b'"');
    let has = |part: &[u8]| memchr::memmem::find(text, part).is_some();
    let may_have =
        memchr::memchr2(first, b'\\', text).is_some() && (has(name.as_bytes()) || has(b"\\u00"));
    let mut rest = if may_have { text } else { &[] };
    while let Some(start) = memchr::memchr(b'"', rest) {
        let quoted;
        (quoted, rest) = rest[start..].split_at(string_length(&rest[start..]));
        if (name.len()..=6 * name.len() + 2).contains(&quoted.len())
            && rest.trim_ascii_start().starts_with(b":")
            && serde_json::from_slice::<String>(quoted).is_ok_and(|found| found == name)
        {
            return true;
        }
    }
    false
}

/// A copy of valid JSON in which each string, other than a key, is replaced. `None` keeps one.
pub fn map_strings(
    text: &str,
    mut replace: impl FnMut(&str) -> Result<Option<Json>>,
) -> Result<Json> {
    let (mut out, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(start) = rest.find('"') {
        let (quoted, after) = rest[start..].split_at(string_length(&rest.as_bytes()[start..]));
        out += &rest[..start];
        let replaced = match after.trim_start().starts_with(':') {
            true => None,
            false => {
                let string = serde_json::from_str::<String>(quoted);
                replace(&string.map_err(|_| Error::invalid("", "not valid JSON: a bad string"))?)?
            }
        };
        out += replaced.as_ref().map_or(quoted, Json::text);
        rest = after;
    }
    Ok(Json::from_text(out + rest))
}

/// Where the numbers of valid JSON lie.
pub fn numbers(text: &str) -> impl Iterator<Item = Range<usize>> {
    let (bytes, mut at) = (text.as_bytes(), 0);
    let is_in_number = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
    std::iter::from_fn(move || {
        loop {
            let start = at;
            match bytes.get(at)? {
                b'"' => at += string_length(&bytes[at..]),
                b'0'..=b'9' | b'-' => {
                    at += bytes[at..].iter().take_while(is_in_number).count();
                    return Some(start..at);
                }
                _ => at += 1,
            }
        }
    })
}

fn outside_strings(mut text: &[u8]) -> impl Iterator<Item = u8> {
    std::iter::from_fn(move || {
        let byte = *text.first()?;
        text = &text[if byte == b'"' { string_length(text) } else { 1 }..];
        Some(byte)
    })
}

/// Of the string with which `text` starts, quotes included.
pub fn string_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(found) = text.get(at..).and_then(|rest| memchr::memchr2(b'"', b'\\', rest)) {
        if text[at + found] == b'"' {
            return at + found + 1;
        }
        at += found + 2;
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_are_replaced_and_all_else_stays_as_it_was_written() {
        let text = r#"{"a\"" : ["x", "\\", 1.10], "x":"\u0078"}"#;
        let mapped = map_strings(text, |string| Ok((string == "x").then(Json::null))).unwrap();
        assert_eq!(mapped.text(), r#"{"a\"" : [null, "\\", 1.10], "x":null}"#);
    }
}
