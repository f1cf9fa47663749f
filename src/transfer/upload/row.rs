//! A row of a file, as an event or as a fault, with its place.

use std::fmt::{self, Display};

pub enum Row<T> {
    Event(Entry<T>),
    Bad(Place, String),
    /// Holds nothing to store, and is no error.
    Skipped,
}

pub struct Entry<T> {
    pub place: Place,
    /// The event's JSON.
    pub event: String,
    /// What the command wants back with the vault's answer.
    pub note: T,
}

#[derive(Clone)]
pub struct Place {
    pub line: u64,
    /// The row's path in a JSON document, which may be all on one line.
    pub path: Option<String>,
}

impl Place {
    pub fn line(line: u64) -> Self {
        Self { line, path: None }
    }
}

impl Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}", self.line)?;
        self.path.iter().try_for_each(|path| write!(out, ", {path}"))
    }
}
