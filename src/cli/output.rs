//! What commands print.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use anyhow::Result;
use comfy_table::{Table, presets};
use itertools::Itertools;
use serde::Serialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::domain::json::Json;

/// A longer cell pushes on the rest of its own row, and widens no other.
const ALIGNED_BYTES_MAX: usize = 400;
/// Stands for such a cell while the table is laid out. No printable text has it.
const LONG_CELL: &str = "\u{1}";

/// The reader of standard output has had enough.
#[derive(Debug, thiserror::Error)]
#[error("standard output is closed")]
pub struct Closed;

/// `println!` would panic on a closed pipe.
pub fn line(text: impl Display) -> Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Closed.into()),
        written => Ok(written?),
    }
}

pub fn json(value: &impl Serialize) -> Result<()> {
    line(serde_json::to_string(value)?)
}

pub fn counts(counts: &[(&str, u64)], remark: &str, as_json: bool) -> Result<()> {
    line(counted(counts, remark, as_json))
}

/// As `3 applied, 1 refused` and then `remark`, or as a JSON object.
pub fn counted(counts: &[(&str, u64)], remark: &str, as_json: bool) -> String {
    match as_json {
        true => Value::from_iter(counts.iter().copied()).to_string(),
        false => counts.iter().map(|(name, count)| format!("{count} {name}")).join(", ") + remark,
    }
}

pub fn quantity(count: &Value, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A reply as a table shows it, with every digit of its numbers.
pub fn shown(reply: &RawValue) -> Value {
    Json::from(reply).verbatim_value()
}

/// One row for each JSON object, with a column for each of these members.
pub fn table<'a>(columns: &[&str], rows: impl IntoIterator<Item = &'a Value>) -> Result<()> {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(columns.iter().map(|column| column.to_uppercase()));
    let mut long = Vec::new();
    let mut fitted = |text: String| match text.len() {
        ..=ALIGNED_BYTES_MAX => text,
        _ => {
            long.push(text);
            LONG_CELL.to_owned()
        }
    };
    for row in rows {
        table.add_row(columns.iter().map(|column| fitted(cell(&row[column]))));
    }
    table.column_iter_mut().for_each(|column| {
        column.set_padding((0, 2));
    });
    line(table.trim_fmt().split(LONG_CELL).interleave(long.iter().map(String::as_str)).format(""))
}

/// Those of a reply, on standard error.
pub fn warnings(list: &Value) {
    for warning in list.as_array().into_iter().flatten() {
        eprintln!("warning: {}", cell(warning));
    }
}

/// Stored text must not be able to steer the terminal.
pub fn printable(text: &str) -> String {
    let steers =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| if steers(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => printable(text),
        Value::Array(items) if items.is_empty() => "-".to_owned(),
        Value::Array(items) => items.iter().map(cell).join(", "),
        Value::Object(members) => members
            .iter()
            .map(|(key, member)| format!("{}={}", printable(key), cell(member)))
            .join(" "),
        other => other.to_string(),
    }
}
