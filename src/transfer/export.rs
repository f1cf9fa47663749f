//! Exported events as the lines of a file.

use std::collections::BTreeMap;

use anyhow::Result;
use itertools::Itertools;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::spreadsheet::as_text;
use crate::domain::json;
use crate::domain::limits::BODY_BYTES_MAX;

const COLUMNS: [&str; 13] = [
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
    let records =
        if state.records.is_empty() { std::slice::from_ref(&token) } else { &state.records };
    for record in records {
        let rest = COLUMNS[shared.len()..].iter().map(|name| record.get(name).copied());
        write(&shared.into_iter().chain(rest).map(cell).join(","))?;
    }
    Ok(())
}

/// A string gives its text, and any other value its JSON.
fn cell(value: Option<&RawValue>) -> String {
    let Some(json) = value.map(RawValue::get).filter(|json| *json != "null") else {
        return String::new();
    };
    let text = match serde_json::from_str::<String>(json) {
        Ok(text) => as_text(&text),
        // Where semicolons separate cells, one could start a formula. This way it stays JSON.
        Err(_) if json.starts_with(['{', '[']) => json.replace(';', r"\u003b"),
        Err(_) => as_text(json),
    };
    format!("\"{}\"", text.replace('"', "\"\""))
}
