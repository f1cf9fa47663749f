//! Cuts a body or a file into JSON values: those of one array, or ones that follow each other.
//!
//! serde_json cannot go on after a syntax error, and one bad line must not cost the rest.

use std::collections::VecDeque;
use std::io::{self, BufRead};

use serde::de::IgnoredAny;

use crate::domain::limits::BODY_BYTES_MAX;

/// A value's first line, and its text. That is not checked, and ends soon after the limit of a body.
pub type Cut = (u64, Vec<u8>);

pub struct Values<R> {
    pub text: R,
    pub line: u64,
    /// Set between an array's brackets.
    pub in_array: bool,
    /// The lines that a value which was cut short had taken for its own.
    freed: VecDeque<Cut>,
}

/// Where a reader stands inside one value.
#[derive(Default)]
struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
    line_breaks: u64,
    /// The byte before, and the last that was no white space.
    previous: [u8; 2],
}

impl<R: BufRead> Values<R> {
    pub fn new(text: R) -> Self {
        Self { text, line: 1, in_array: false, freed: VecDeque::new() }
    }

    /// The next value, unless the text or the current array ends first.
    pub fn next_in_array(&mut self) -> io::Result<Option<Cut>> {
        if !self.freed.is_empty() || !self.skip_separators()? {
            return Ok(self.freed.pop_front());
        }
        let (mut line, value) = (self.line, self.read_value()?);
        if self.in_array
            || self.line == line
            || serde_json::from_slice::<IgnoredAny>(&value).is_ok()
        {
            return Ok(Some((line, value)));
        }
        for piece in value.chunk_by(|before, after| (*before, *after) != (b'\n', b'{')) {
            self.freed.push_back((line, piece.trim_ascii().to_vec()));
            line += memchr::memchr_iter(b'\n', piece).count() as u64;
        }
        Ok(self.freed.pop_front())
    }

    fn skip_separators(&mut self) -> io::Result<bool> {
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
            true => Err(io::Error::other("the JSON ends inside its array, so it was cut short")),
            false => Ok(false),
        }
    }

    fn read_value(&mut self) -> io::Result<Vec<u8>> {
        let (mut value, mut nesting) = (Vec::new(), Nesting::default());
        loop {
            let available = self.text.fill_buf()?;
            let end = nesting.end_in(available, self.in_array);
            let taken = &available[..end.unwrap_or(available.len())];
            if value.len() <= BODY_BYTES_MAX {
                value.extend_from_slice(taken);
            }
            let (length, is_done) = (taken.len(), end.is_some() || available.is_empty());
            self.text.consume(length);
            if is_done {
                self.line += nesting.line_breaks;
                return Ok(value);
            }
        }
    }
}

impl<R: BufRead> Iterator for Values<R> {
    type Item = io::Result<Cut>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(found) = self.next_in_array().transpose() {
                return Some(found);
            }
            match self.text.fill_buf() {
                Ok([]) => return None,
                Ok(_) => {}
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

impl Nesting {
    /// How many of these bytes belong to the value, if it ends among them.
    fn end_in(&mut self, bytes: &[u8], in_array: bool) -> Option<usize> {
        let mut at = 0;
        loop {
            if self.in_string && !self.escaped {
                at += bytes[at..].iter().position(|byte| matches!(byte, b'"' | b'\\' | b'\n'))?;
            }
            let (byte, [before, last]) = (*bytes.get(at)?, self.previous);
            self.previous = [byte, if byte.is_ascii_whitespace() { last } else { byte }];
            match byte {
                // A quote is missing, and the lines that follow still belong to this value.
                b'\n' if self.line_breaks > 0 || (self.depth > 0 && !self.in_string) => {
                    (self.in_string, self.line_breaks) = (false, self.line_breaks + 1)
                }
                b'\n' => return Some(at),
                _ if self.escaped => self.escaped = false,
                b'\\' => self.escaped = self.in_string,
                b'"' => self.in_string = !self.in_string,
                // In NDJSON, the line before was cut short.
                b'{' if before == b'\n' && !in_array && !b":[,".contains(&last) => return Some(at),
                b'{' | b'[' => self.depth += 1,
                b',' | b']' if self.depth == 0 && in_array => return Some(at),
                b'}' | b']' if self.depth == 1 => return Some(at + 1),
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
            at += 1;
        }
    }
}
