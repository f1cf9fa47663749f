//! What became of the columns that hold no secret, as the user is told.

use std::collections::BTreeSet;
use std::sync::Arc;

use itertools::Itertools;
use parking_lot::Mutex;

use super::columns::{printable, snake_case};
use crate::domain::text::quotable;

/// In JSON, each record can bring new names.
const NAMES_MAX: usize = 200;
const MORE: &str = "…";

/// Shared by the thread that reads the file and the command that prints the summary.
#[derive(Clone, Default)]
pub struct ColumnReport(Arc<Mutex<Names>>);

#[derive(Default)]
struct Names {
    left_out: BTreeSet<String>,
    in_metadata: BTreeSet<String>,
}

impl ColumnReport {
    /// The columns from which some row took a value into its metadata.
    pub fn in_metadata(&self) -> Vec<String> {
        let names = &self.0.lock().in_metadata;
        let shown = names.iter().take(NAMES_MAX).map(|name| printable(name));
        shown.chain((names.len() > NAMES_MAX).then_some(MORE)).map(Into::into).collect()
    }

    pub(super) fn add_in_metadata<'a>(&self, columns: impl Iterator<Item = &'a str>) {
        let names = &mut self.0.lock().in_metadata;
        for column in columns {
            if names.len() <= NAMES_MAX && !names.contains(column) {
                names.insert(column.to_owned());
            }
        }
    }

    /// Prints those that are new.
    pub(super) fn note_left_out(&self, columns: &[&str]) {
        let noted = &mut self.0.lock().left_out;
        let names = columns.iter().map(|column| snake_case(column));
        let new = names.filter(|name| noted.len() < NAMES_MAX && noted.insert(name.clone()));
        let new = new.map(|name| quotable(&name).to_owned()).join(", ");
        if !new.is_empty() {
            eprintln!("note: these columns are not imported: {new}");
        }
    }
}
