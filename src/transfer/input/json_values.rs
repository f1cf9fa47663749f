//! Cuts a stream into JSON values: those of one array, or ones that follow each other.
//!
//! serde_json cannot go on after a syntax error, and one bad line must not cost the rest of a file.

use std::io::BufRead;

use anyhow::{Result, anyhow};
use serde::de::IgnoredAny;

use super::{NOT_UTF8, Text};
use crate::domain::limits::BODY_BYTES_MAX;

/// A value's first line, and its text or what is wrong with it.
pub type Found = (u64, Result<String, String>);

pub struct JsonValues {
    pub(super) text: Text,
    pub(super) line: u64,
    /// Set between an array's brackets.
    pub(super) in_array: bool,
}

/// Where a reader stands inside one value.
#[derive(Default)]
struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
    at_line_start: bool,
    spans_lines: bool,
}

impl JsonValues {
    pub fn new(text: Text) -> Self {
        Self { text, line: 1, in_array: false }
    }

    /// The next value, unless the text or the current array ends first.
    pub(super) fn next_value(&mut self) -> Result<Option<Found>> {
        if !self.skip_separators()? {
            return Ok(None);
        }
        let line = self.line;
        match self.read_sound_line()? {
            Some(value) => Ok(Some((line, Ok(value)))),
            None => Ok(Some((line, check(self.read_value()?)))),
        }
    }

    /// The usual case, in one pass: a line that is in the buffer and holds one valid object.
    fn read_sound_line(&mut self) -> Result<Option<String>> {
        if self.in_array {
            return Ok(None);
        }
        let available = self.text.fill_buf()?;
        let line = memchr::memchr(b'\n', available).map(|end| available[..end].trim_ascii_end());
        let value = line
            .filter(|line| line.starts_with(b"{") && line.ends_with(b"}"))
            .and_then(|line| check(line.to_vec()).ok());
        Ok(value.inspect(|value| self.text.consume(value.len())))
    }

    fn skip_separators(&mut self) -> Result<bool> {
        while let Some(&byte) = self.text.fill_buf()?.first() {
            match byte {
                b'\n' => self.line += 1,
                b'[' if !self.in_array => self.in_array = true,
                b']' if self.in_array => {
                    self.in_array = false;
                    self.text.consume(1);
                    return Ok(false);
                }
                // Files that were joined keep their byte-order marks.
                0xef | 0xbb | 0xbf => {}
                // 0x1a ends text files that old Windows tools have written.
                b',' | b' ' | b'\t' | b'\r' | 0x1a => {}
                _ => return Ok(true),
            }
            self.text.consume(1);
        }
        match std::mem::take(&mut self.in_array) {
            true => Err(anyhow!("the file ends inside its array, so it was cut short")),
            false => Ok(false),
        }
    }

    fn read_value(&mut self) -> Result<Vec<u8>> {
        let (mut value, mut nesting) = (Vec::new(), Nesting::default());
        loop {
            let available = self.text.fill_buf()?;
            let end = available
                .iter()
                .enumerate()
                .find_map(|(at, &byte)| Some(at + nesting.ends_at(byte, self.in_array)?));
            let taken = &available[..end.unwrap_or(available.len())];
            self.line += taken.iter().filter(|byte| **byte == b'\n').count() as u64;
            if value.len() <= BODY_BYTES_MAX {
                value.extend_from_slice(taken);
            }
            let (length, is_done) = (taken.len(), end.is_some() || available.is_empty());
            self.text.consume(length);
            if is_done {
                return Ok(value);
            }
        }
    }
}

impl Iterator for JsonValues {
    type Item = Result<Found>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(found) = self.next_value().transpose() {
                return Some(found);
            }
            match self.text.fill_buf() {
                Ok([]) => return None,
                Ok(_) => {}
                Err(error) => return Some(Err(error.into())),
            }
        }
    }
}

impl Nesting {
    /// If the value ends here: 1 when this byte is its last, 0 when it belongs to the next.
    fn ends_at(&mut self, byte: u8, in_array: bool) -> Option<usize> {
        let at_line_start = std::mem::replace(&mut self.at_line_start, byte == b'\n');
        match byte {
            // A quote is missing, and the lines that follow still belong to this value.
            b'\n' if self.in_string && self.spans_lines => self.in_string = false,
            b'\n' if self.in_string || self.depth == 0 => return Some(1),
            b'\n' => self.spans_lines = true,
            _ if self.escaped => self.escaped = false,
            b'\\' => self.escaped = self.in_string,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => {}
            // In NDJSON, the line before was cut short.
            b'{' if at_line_start && !in_array => return Some(0),
            b'{' | b'[' => self.depth += 1,
            b',' | b']' if self.depth == 0 && in_array => return Some(0),
            b'}' | b']' if self.depth == 1 => return Some(1),
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        None
    }
}

fn check(value: Vec<u8>) -> Result<String, String> {
    if value.len() > BODY_BYTES_MAX {
        return Err(format!("is over the limit of {} MiB", BODY_BYTES_MAX >> 20));
    }
    let text = String::from_utf8(value).map_err(|_| NOT_UTF8)?;
    serde_json::from_str::<IgnoredAny>(&text).map_err(|error| {
        // The position counts from the value's start, and would mislead.
        format!(
            "not valid JSON: {}",
            error.to_string().split(" at line ").next().unwrap_or_default()
        )
    })?;
    Ok(text)
}
