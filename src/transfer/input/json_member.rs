//! Streams the items of one array in a JSON object that is too large to load.

use std::io::BufRead;

use anyhow::{Result, bail, ensure};

use super::{JsonRow, TextInput, checked};
use crate::domain::json::Values;

/// Longer than any account number with its spaces.
const STRING_BYTES_KEPT: usize = 64;

/// Gives the items of `{"name": [...]}`, or of a bare array. Other members are passed over.
pub struct JsonMember {
    values: Values<TextInput>,
    name: &'static str,
    is_found: bool,
    depth: usize,
    may_pass_over: fn(&str, &str) -> bool,
    /// The first line with a string that must not be passed over.
    missed_line: Option<u64>,
}

impl JsonMember {
    /// `may_pass_over` hears of the key and the text of each string outside the array.
    pub fn new(text: TextInput, name: &'static str, may_pass_over: fn(&str, &str) -> bool) -> Self {
        let values = Values::new(text);
        Self { values, name, is_found: false, depth: 0, may_pass_over, missed_line: None }
    }

    /// Moves into the array, and says whether there is one before the end of the text.
    pub fn enter(&mut self) -> Result<bool> {
        let (mut key, mut has_colon) = (String::new(), false);
        while let Some(byte) = self.next_byte()? {
            let is_named = has_colon && key.eq_ignore_ascii_case(self.name);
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
                (b'"', _) => {
                    let text = self.read_string()?;
                    if !(self.may_pass_over)(if has_colon { &key } else { "" }, &text) {
                        self.missed_line.get_or_insert(self.values.line);
                    }
                    key = text;
                }
                _ => {}
            }
            has_colon = byte == b':' || (has_colon && byte.is_ascii_whitespace());
        }
        ensure!(self.depth == 0, "the file ends inside its object, so it was cut short");
        ensure!(self.is_found, "the JSON has no `{}` array", self.name);
        Ok(false)
    }

    fn next_item(&mut self) -> Result<Option<JsonRow>> {
        while self.values.in_array || self.enter()? {
            if let Some(item) = self.values.next_in_array()? {
                return Ok(Some(checked(item)));
            }
        }
        match self.missed_line.take() {
            Some(line) => bail!(
                "line {line}: a card, account or IBAN outside `{}` was not imported",
                self.name
            ),
            None => Ok(None),
        }
    }

    /// Keeps only its start.
    fn read_string(&mut self) -> Result<String> {
        let mut start = Vec::new();
        while let Some(byte) = self.next_byte()?.filter(|byte| *byte != b'"') {
            if byte == b'\\' {
                self.next_byte()?;
            }
            if start.len() < STRING_BYTES_KEPT {
                start.push(byte);
            }
        }
        // The cut can fall inside a character.
        Ok(start.utf8_chunks().next().map_or("", |whole| whole.valid()).to_owned())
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
    type Item = Result<JsonRow>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_item().transpose()
    }
}
