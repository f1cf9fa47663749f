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

    /// For a row that comes from the vault, and not from a file.
    pub fn token(id: &str) -> Self {
        Self { line: 0, path: Some(format!("token {id:?}")) }
    }
}

impl Display for RowPlace {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.line, &self.path) {
            (line, None) => write!(out, "line {line}"),
            (0, Some(path)) => write!(out, "{path}"),
            (line, Some(path)) => write!(out, "line {line}, {path}"),
        }
    }
}
