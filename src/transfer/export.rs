//! Exported events as the lines of a file.

use std::collections::BTreeMap;

use anyhow::Result;
use itertools::Itertools;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use super::input::Cell;
use super::spreadsheet::{as_text, inert, without_marks};
use crate::domain::json;
use crate::domain::limits::BODY_BYTES_MAX;

pub const DATA_COLUMN: usize = 2;
const FORMAT_COLUMN: usize = COLUMNS.len() - 1;
const COLUMNS: [&str; 14] = [
    "token_id",
    "type",
    "data",
    "containers",
    "metadata",
    "created_at",
    "modified_at",
    "collection",
    "object_id",
    "subtenant",
    "tags",
    "expires_at",
    "archived_at",
    "data_format",
];

#[derive(Clone, Copy, Default, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// NDJSON that `tokenvault publish` reads
    #[default]
    Events,
    /// A row for each record of a token, for a spreadsheet
    Csv,
}

type Members<'a> = BTreeMap<&'a str, &'a RawValue>;

#[derive(Deserialize)]
struct Created<'a> {
    token_id: Option<&'a RawValue>,
    occurred_at: Option<&'a RawValue>,
    /// `None` in an object's event.
    #[serde(borrow)]
    token: Option<Members<'a>>,
    #[serde(default)]
    state: State<'a>,
}

#[derive(Default, Deserialize)]
struct State<'a> {
    modified_at: Option<&'a RawValue>,
    #[serde(default, borrow)]
    records: Vec<Members<'a>>,
}

impl Format {
    pub fn header(self) -> Option<String> {
        // Without the byte-order mark, Excel misreads UTF-8.
        matches!(self, Self::Csv).then(|| format!("\u{feff}{}", COLUMNS.join(",")))
    }
}

/// A token can grow, or be nested, beyond what one event may be.
pub fn is_publishable(event: &RawValue) -> bool {
    let text = event.get().as_bytes();
    text.len() + "[]".len() <= BODY_BYTES_MAX && json::check_depth(text).is_ok()
}

pub fn lines(
    format: Format,
    event: &RawValue,
    write: &mut impl FnMut(&str) -> Result<()>,
) -> Result<()> {
    if let Format::Events = format {
        return write(event.get());
    }
    let Created { token_id, occurred_at, token, state } = serde_json::from_str(event.get())?;
    let Some(token) = token else { return Ok(()) };
    let own = |name| token.get(name).copied();
    let shared = [
        token_id,
        own("type"),
        own("data").or(own("masked_data")),
        own("containers"),
        own("metadata"),
        occurred_at,
        state.modified_at,
    ];
    // The cells of the text "7" and of the number 7 are equal.
    let data_format = match own("data").map(RawValue::get) {
        Some(json) if json.starts_with('"') => "text",
        Some(_) => "json",
        None => own("masked_data").map_or("", |_| "masked"),
    };
    let records =
        if state.records.is_empty() { std::slice::from_ref(&token) } else { &state.records };
    for record in records {
        let rest =
            COLUMNS[shared.len()..FORMAT_COLUMN].iter().map(|name| record.get(name).copied());
        write(&shared.into_iter().chain(rest).map(cell).chain([data_format.into()]).join(","))?;
    }
    Ok(())
}

/// A file may lack the last column, and then has text unless it starts as JSON does.
pub fn is_header(names: &[String]) -> bool {
    names.get(..FORMAT_COLUMN).is_some_and(|names| names == &COLUMNS[..FORMAT_COLUMN])
}

/// What `cell` was given.
pub fn unmarked(cell: &Cell) -> Cell {
    let text = cell.verbatim.as_ref().or(cell.padded.as_ref()).unwrap_or(&cell.text);
    Cell::quoted(if is_nested(text) { text.clone() } else { without_marks(text) })
}

/// Of an unmarked row.
pub fn data_in(row: &[Cell]) -> Result<Value, &'static str> {
    let text = row[DATA_COLUMN].verbatim.as_deref().unwrap_or_default();
    match row.get(FORMAT_COLUMN).map(|cell| &*cell.text) {
        Some("masked") => Err("is masked, so the export does not have it"),
        Some("text") => Ok(text.into()),
        None if !is_nested(text) => Ok(text.into()),
        _ => serde_json::from_str(text).map_err(|_| "is not the JSON that the export wrote"),
    }
}

fn is_nested(text: &str) -> bool {
    text.starts_with(['{', '[']) && serde_json::from_str::<&RawValue>(text).is_ok()
}

/// A string gives its text, and any other value its JSON.
fn cell(value: Option<&RawValue>) -> String {
    let Some(json) = value.map(RawValue::get).filter(|json| *json != "null") else {
        return String::new();
    };
    let text = match serde_json::from_str::<String>(json) {
        // Else it would be read back as JSON, with its apostrophes.
        Ok(text) if is_nested(&text) => format!("'{}", inert(&text)),
        Ok(text) => as_text(&text),
        // Where semicolons separate cells, one could start a formula. This way it stays JSON.
        Err(_) if json.starts_with(['{', '[']) => json.replace(';', r"\u003b"),
        Err(_) => as_text(json),
    };
    format!("\"{}\"", text.replace('"', "\"\""))
}
