//! Turns another system's export into events.
//!
//! A reader (`tables`, `sheets`, `json_records`) gives rows of named cells. A `layout` says which
//! field each column fills, and a `plan` binds that to one header. `row` decides which tokens a
//! row holds, and `event` makes each a `token.created`.
//!
//! An event's id is a hash of its content. So a change to what an accepted row gives would store
//! that row a second time when a file is imported again.

mod accounts;
pub(super) mod cells;
mod column_report;
pub(super) mod columns;
mod dry_run;
mod event;
mod expiry;
mod exports;
mod field;
pub(super) mod header;
mod id_map;
pub(super) mod json_cells;
mod json_records;
mod layout;
mod plan;
mod row;
mod secret_columns;
mod sheets;
mod stripe_json;
mod tables;
mod times;
pub(super) mod token_types;

use std::path::Path;

use anyhow::{Result, ensure};

pub use self::column_report::ColumnReport;
pub use self::dry_run::DryRun;
use self::exports::ImportFormat;
pub use self::id_map::IdMap;
use self::id_map::RowOrigin;
pub use self::layout::Choices;
use super::input::{self, Encoding, TextInput, ZIP_MAGIC};
use super::upload::Row;

pub type Rows = Box<dyn Iterator<Item = Result<Row<RowOrigin>>> + Send>;

/// Reads the input from its start once more. A pipe has none.
pub type Again<'a> = Option<&'a dyn Fn() -> Result<TextInput>>;

pub fn read_file(
    path: &Path,
    encoding: &Encoding,
    choices: &Choices,
    report: &ColumnReport,
) -> Result<Rows> {
    let (head, source) = input::peek(input::open(path)?, ZIP_MAGIC.len() as u64)?;
    let again: &dyn Fn() -> _ = &|| encoding.decode(input::open(path)?);
    let again = (path != Path::new("-") && path.is_file()).then_some(again);
    match head == ZIP_MAGIC {
        true => sheets::rows(Box::new(source), choices, report),
        false => read_text(encoding.decode(Box::new(source))?, again, choices, report),
    }
}

pub fn read_text(
    text: TextInput,
    again: Again<'_>,
    choices: &Choices,
    report: &ColumnReport,
) -> Result<Rows> {
    let (head, text) = input::peek(text, 4 << 10)?;
    ensure!(!head.is_empty(), "the input is empty");
    let text = Box::new(text);
    match choices.format {
        Some(ImportFormat::StripeJson) => stripe_json::rows(text, choices, report),
        Some(ImportFormat::Json) => json_records::rows(text, again, choices, report),
        None if is_json(&head) && choices.maps_secret() => {
            json_records::rows_or_customers(text, again, choices, report)
        }
        None if is_json(&head) => stripe_json::rows(text, choices, report),
        _ => tables::rows(text, choices, report),
    }
}

/// A table's title may start with a bracket too.
pub(super) fn is_json(head: &[u8]) -> bool {
    let mut marks = head.iter().filter(|byte| byte.is_ascii_graphic());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"' | b'}') | None) | (Some(b'['), Some(b'{' | b']') | None)
    )
}
