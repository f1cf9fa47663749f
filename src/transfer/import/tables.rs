//! The rows of a CSV export, or of any table that `--map` describes.

use std::collections::HashSet;

use anyhow::{Result, bail};
use itertools::Itertools;

use super::columns::squeezed;
use super::id_map::Origin;
use super::layout::{Choices, Layout};
use super::plan::Plan;
use super::{Rows, event};
use crate::domain::text::quotable;
use crate::transfer::input::Text;
use crate::transfer::input::table::{Record, Table};
use crate::transfer::upload::{Place, Row};

struct Reader {
    plan: Plan,
    /// Squeezed, and without the unnamed columns at its end.
    header: Vec<String>,
    /// Spreadsheets drop empty cells from a row's end, but a row must reach its card.
    cells_min: usize,
}

pub fn rows(text: Text, choices: &Choices) -> Result<Rows> {
    let mut table = Table::new(text);
    let layouts = choices.table_layouts()?;
    let (layout, header) = find_header(&mut table, &layouts)?;
    let plan = Plan::new(layout, &header)?;
    note_left_out(&plan.left_out);
    let needed = plan.mapped.iter().filter(|(_, field)| field.is_secret() || field.is_expiry());
    let cells_min = needed.map(|(at, _)| at + 1).max().unwrap_or_default();
    let header = header[..filled_length(&header)].iter().map(|name| squeezed(name)).collect();
    let reader = Reader { plan, header, cells_min };
    let records = std::iter::from_fn(move || table.next_record().transpose());
    Ok(Box::new(records.filter_map_ok(move |record| reader.row(record))))
}

pub fn note_left_out(names: &[String]) {
    if !names.is_empty() {
        let names = names.iter().map(|name| quotable(name)).join(", ");
        eprintln!("note: these columns are not imported: {names}");
    }
}

impl Reader {
    /// `None` for an empty row, and for the header where joined files repeat it.
    fn row(&self, record: Record) -> Option<Row<Origin>> {
        let place = Place::line(record.line);
        let cells = match record.cells {
            Ok(cells) => cells,
            Err(cause) => return Some(Row::Bad(place, cause.to_owned())),
        };
        let (filled, columns) = (filled_length(&cells), self.header.len());
        let is_header =
            || cells.iter().zip(&self.header).all(|(cell, name)| squeezed(cell) == *name);
        if filled == 0 || (filled == columns && is_header()) {
            return None;
        }
        let cause = if filled > columns {
            "put quotes around a value that holds the delimiter"
        } else if cells.len() < columns && !record.is_ended {
            "the file may have been cut short"
        } else if cells.len() < self.cells_min {
            "some are missing"
        } else {
            return Some(event::row(&self.plan, place, &cells));
        };
        let found = cells.len();
        Some(Row::Bad(place, format!("has {found} cells and the header has {columns}; {cause}")))
    }
}

/// An error names only the columns that we looked for: a file with no header starts with a secret.
fn find_header<'a>(table: &mut Table, layouts: &'a [Layout]) -> Result<(&'a Layout, Vec<String>)> {
    let mut nearest: Option<(usize, &Layout, Vec<&str>)> = None;
    let found = table.find_header(|header| {
        let names: HashSet<_> = header.iter().map(|name| squeezed(name)).collect();
        layouts.iter().find_map(|layout| {
            let (present, missing): (Vec<_>, Vec<_>) =
                layout.required().partition(|column| names.contains(&squeezed(column)));
            if missing.is_empty() {
                return Some((layout, header.to_vec()));
            }
            if nearest.as_ref().is_none_or(|(count, ..)| present.len() > *count) {
                nearest = Some((present.len(), layout, missing));
            }
            None
        })
    })?;
    match (found, nearest) {
        (Some(found), _) => Ok(found),
        (None, Some((present, layout, missing))) if present > 1 || layouts.len() == 1 => bail!(
            "found no header with the columns that {} needs; missing: {}. \
             --map FIELD=COLUMN names another column",
            layout.format.title(),
            missing.join(", ")
        ),
        _ => bail!(
            "found no header of a Stripe, Braintree or Adyen export, nor JSON at the very start; \
             for another table, name its columns, as in --map data.number=COLUMN"
        ),
    }
}

fn filled_length(cells: &[String]) -> usize {
    cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |at| at + 1)
}
