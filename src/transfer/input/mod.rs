//! Reads files as people save them.

mod cell;
mod decode;
pub mod json_member;
pub mod table;
pub mod workbook;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result};

pub use self::cell::{Cell, is_blank};
use crate::domain::limits::BODY_BYTES_MAX;
use crate::domain::{Error, json};
use serde::de::IgnoredAny;

pub type TextInput = Box<dyn BufRead + Send>;
pub type Input = Box<dyn Read + Send>;
type Peeked<R> = Chain<Cursor<Vec<u8>>, R>;

const BUFFER_BYTES: usize = 64 << 10;
pub const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// A JSON value's first line, and its text or what is wrong with it.
pub type JsonRow = (u64, Result<String, String>);

#[derive(Default, clap::Args)]
pub struct Encoding {
    /// The file's encoding, such as windows-1252. UTF-8 and a file with a byte-order mark need no flag
    #[arg(long, env = "TOKENVAULT_ENCODING", value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static encoding_rs::Encoding>,
}

impl Encoding {
    /// Gives UTF-8 without a byte-order mark.
    pub fn decode(&self, source: Input) -> Result<TextInput> {
        Ok(Box::new(BufReader::with_capacity(
            BUFFER_BYTES,
            decode::to_utf8(source, self.encoding)?,
        )))
    }
}

pub fn json_values(text: TextInput) -> impl Iterator<Item = Result<JsonRow>> {
    json::Values::new(text).map(|cut| Ok(checked(cut?)))
}

fn checked((line, value): json::Cut) -> JsonRow {
    let check = |value: Vec<u8>| {
        if value.len() > BODY_BYTES_MAX {
            return Err(format!("is over the limit of {} MiB", BODY_BYTES_MAX >> 20));
        }
        // The position counts from the value's start, and would mislead.
        let cause = |error: Error| {
            error.to_string().split(" at line ").next().unwrap_or_default().to_owned()
        };
        json::parse_outline::<IgnoredAny>(&value).map_err(cause)?;
        String::from_utf8(value).map_err(|_| "not valid JSON".to_owned())
    };
    (line, check(value))
}

/// `-` is standard input.
pub fn open(path: &Path) -> Result<Input> {
    if path == Path::new("-") {
        return Ok(Box::new(io::stdin()));
    }
    let failed = || format!("cannot read {}", path.display());
    // A folder opens, and fails only when it is read.
    let (_, file) = peek(File::open(path).with_context(failed)?, 1).with_context(failed)?;
    Ok(Box::new(file))
}

/// The first `length` bytes, however a pipe delivers them, and a reader that starts with them.
pub fn peek<R: Read>(mut source: R, length: u64) -> io::Result<(Vec<u8>, Peeked<R>)> {
    let mut head = Vec::new();
    source.by_ref().take(length).read_to_end(&mut head)?;
    Ok((head.clone(), Cursor::new(head).chain(source)))
}

fn parse_encoding(label: &str) -> Result<&'static encoding_rs::Encoding> {
    encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())
        .context("not a known encoding")
}
