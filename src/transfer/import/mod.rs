//! Turns another system's export into events.
//!
//! A reader (`stripe_json` or `tables`) gives rows of named cells. A `layout` says which field each
//! column fills, a `plan` binds that to one header, and `event` makes each row a `token.created`.

mod cells;
mod columns;
mod dry_run;
mod event;
mod expiry;
mod field;
mod id_map;
mod layout;
mod plan;
mod stripe_json;
mod tables;

use anyhow::{Result, ensure};

pub use self::dry_run::DryRun;
pub use self::id_map::IdMap;
use self::id_map::Origin;
pub use self::layout::Choices;
use self::layout::Format;
use super::input;
use super::upload::Row;

pub type Rows = Box<dyn Iterator<Item = Result<Row<Origin>>> + Send>;

pub fn read_rows(text: input::Text, choices: &Choices) -> Result<Rows> {
    let (head, text) = input::peek(text, 4 << 10)?;
    ensure!(!head.is_empty(), "the input is empty");
    match choices.format {
        Some(Format::StripeJson) => stripe_json::rows(Box::new(text), choices),
        None if is_json(&head) => stripe_json::rows(Box::new(text), choices),
        _ => tables::rows(Box::new(text), choices),
    }
}

/// A table's title may start with a bracket too.
fn is_json(head: &[u8]) -> bool {
    let mut marks = head.iter().filter(|byte| byte.is_ascii_graphic());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"' | b'}') | None) | (Some(b'['), Some(b'{' | b']') | None)
    )
}
