//! Finds the row that names a table's columns.

use std::collections::HashSet;

use anyhow::{Error, anyhow};

use super::accounts::holds_account;
use super::columns::squeezed;
use super::id_map::RowOrigin;
use super::layout::ColumnLayout;
use crate::transfer::input::Cell;
use crate::transfer::upload::{Row, RowPlace};

pub struct HeaderSearch {
    layouts: Vec<ColumnLayout>,
    /// Of the row that came nearest: how many columns it had, of which layout, and what it lacked.
    nearest: Option<(usize, &'static str, Vec<String>)>,
}

impl HeaderSearch {
    pub fn new(layouts: Vec<ColumnLayout>) -> Self {
        Self { layouts, nearest: None }
    }

    /// The layout of which this row is the header.
    pub fn layout_of(&mut self, row: &[Cell]) -> Option<&ColumnLayout> {
        let names: HashSet<_> = row.iter().map(|name| squeezed(&name.text)).collect();
        self.layouts.iter().find(|layout| {
            let (present, missing) = layout.compare(&names);
            let is_found = missing.is_empty();
            if self.nearest.as_ref().is_none_or(|(count, ..)| present > *count) {
                let missing = missing.into_iter().map(Into::into).collect();
                self.nearest = Some((present, layout.format.title(), missing));
            }
            is_found
        })
    }

    /// Names only the columns that we looked for: a file with no header starts with a secret.
    pub fn failure(&self) -> Error {
        match &self.nearest {
            Some((present, title, missing)) if *present > 1 || self.layouts.len() == 1 => anyhow!(
                "found no header with the columns that {title} needs; missing: {}. \
                 --map FIELD=COLUMN names another column",
                missing.join(", ")
            ),
            _ => anyhow!(
                "found no header of a Stripe, Braintree or Adyen export, nor JSON at the very \
                 start; for another table, name its columns, as in --map data.number=COLUMN"
            ),
        }
    }
}

/// A row with no header above it is a title, unless sorting has moved the header down.
/// `names` are those of a header that did not fit.
pub fn is_title(row: &[Cell], names: &[Cell]) -> bool {
    let names = names.iter().map(|name| name.text.as_str()).chain(std::iter::repeat(""));
    !names.zip(row).any(|(name, cell)| holds_account(name, &cell.text))
}

pub fn refuse_headless(place: RowPlace) -> Row<RowOrigin> {
    Row::Bad(place, "holds a card, account or IBAN, but has no header that fits".to_owned())
}
