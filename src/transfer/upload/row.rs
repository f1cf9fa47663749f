//! A row of a file, as an event or as a fault, with its place.

use std::fmt::{self, Display};

pub enum Row<T> {
    Event(EventRow<T>),
    Bad(RowPlace, String),
    /// Holds nothing to store, and is no error.
    Skipped,
}

pub struct EventRow<T> {
    pub place: RowPlace,
    /// The event's JSON.
    pub event: String,
    /// What the command wants back with the vault's answer.
    pub note: T,
}

#[derive(Clone)]
pub struct RowPlace {
    pub line: u64,
    /// The row's path in a JSON document, which may be all on one line.
    pub path: Option<String>,
}

impl RowPlace {
    pub fn line(line: u64) -> Self {
        Self { line, path: None }
    }
}

impl Display for RowPlace {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}", self.line)?;
        self.path.iter().try_for_each(|path| write!(out, ", {path}"))
    }
}
