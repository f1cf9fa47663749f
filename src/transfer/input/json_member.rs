//! Streams the items of one array in a JSON object that is too large to load.

use std::io::BufRead;

use anyhow::{Result, bail, ensure};

use super::Text;
use super::json_values::{Found, JsonValues};

/// Gives the items of `{"name": [...]}`, or of a bare array. Other members are passed over.
pub struct JsonMember {
    values: JsonValues,
    name: &'static str,
    is_found: bool,
    depth: usize,
}

impl JsonMember {
    pub fn new(text: Text, name: &'static str) -> Self {
        Self { values: JsonValues::new(text), name, is_found: false, depth: 0 }
    }

    /// Moves into the array, and says whether there is one before the end of the text.
    pub fn enter(&mut self) -> Result<bool> {
        let (mut key, mut has_colon) = (Vec::new(), false);
        while let Some(byte) = self.next_byte()? {
            let is_named = has_colon && key.eq_ignore_ascii_case(self.name.as_bytes());
            match (byte, self.depth) {
                (b'[', depth) if depth == 0 || (depth == 1 && is_named) => {
                    (self.is_found, self.values.in_array) = (true, true);
                    return Ok(true);
                }
                // A stray bracket has ended the array early, and what follows would be lost.
                (b'{' | b'[', 1) if !has_colon => self.refuse_syntax()?,
                (b'}' | b']' | b'"', 0) | (b']', 1) => self.refuse_syntax()?,
                (b'{' | b'[', _) => self.depth += 1,
                (b'}' | b']', _) => self.depth -= 1,
                (b'"', _) => key = self.read_string()?,
                _ => {}
            }
            has_colon = byte == b':' || (has_colon && byte.is_ascii_whitespace());
        }
        ensure!(self.depth == 0, "the file ends inside its object, so it was cut short");
        ensure!(self.is_found, "the JSON has no `{}` array", self.name);
        Ok(false)
    }

    fn next_item(&mut self) -> Result<Option<Found>> {
        while self.values.in_array || self.enter()? {
            if let Some(item) = self.values.next_value()? {
                return Ok(Some(item));
            }
        }
        Ok(None)
    }

    /// Keeps only enough of it to tell whether it is the name.
    fn read_string(&mut self) -> Result<Vec<u8>> {
        let mut start = Vec::new();
        while let Some(byte) = self.next_byte()?.filter(|byte| *byte != b'"') {
            if byte == b'\\' {
                self.next_byte()?;
            }
            if start.len() <= self.name.len() {
                start.push(byte);
            }
        }
        Ok(start)
    }

    fn next_byte(&mut self) -> Result<Option<u8>> {
        let byte = self.values.text.fill_buf()?.first().copied();
        self.values.text.consume(usize::from(byte.is_some()));
        self.values.line += u64::from(byte == Some(b'\n'));
        Ok(byte)
    }

    fn refuse_syntax(&self) -> Result<()> {
        bail!("line {}: not valid JSON: the brackets before this do not match", self.values.line)
    }
}

impl Iterator for JsonMember {
    type Item = Result<Found>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_item().transpose()
    }
}
