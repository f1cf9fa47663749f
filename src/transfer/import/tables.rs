//! The rows of a CSV export, or of any table that `--map` describes.

use std::collections::BTreeSet;

use anyhow::Result;
use itertools::Itertools;

use super::columns::squeezed;
use super::header::{HeaderSearch, is_title, refuse_headless};
use super::id_map::RowOrigin;
use super::layout::{Choices, ColumnLayout};
use super::plan::ImportPlan;
use super::{ColumnReport, Rows, row};
use crate::transfer::export;
use crate::transfer::input::table::{Table, TableRecord};
use crate::transfer::input::{Cell, TextInput};
use crate::transfer::upload::{Row, RowPlace};

const LIKE_THE_HEADER: &str =
    "equals the header; remove it if it is one, or rename the column if it is a secret";

/// Reads the rows below one header.
pub struct TableReader {
    plan: ImportPlan,
    /// Squeezed, and without the unnamed columns at its end.
    header: Vec<String>,
    free_text_columns: Vec<usize>,
    /// Spreadsheets drop empty cells from a row's end, but a row of text must reach its card.
    cells_min: usize,
    /// For a row with more cells than the header.
    advice: &'static str,
}

pub fn rows(text: TextInput, choices: &Choices, report: &ColumnReport) -> Result<Rows> {
    let (mut table, mut search) = (Table::new(text), HeaderSearch::new(choices.table_layouts()?));
    let mut headless = BTreeSet::new();
    let found = table.find_header(|line, row| {
        let reader = search.layout_of(row).map(|layout| TableReader::of_text(layout, row, report));
        if reader.is_none() && !is_title(row, &[]) {
            headless.insert(line);
        }
        reader
    })?;
    let reader = found.ok_or_else(|| search.failure())??;
    table.free_text_columns.clone_from(&reader.free_text_columns);
    let records = std::iter::from_fn(move || table.next_record().transpose());
    let rows = records.map_ok(move |record| reader.rows(RowPlace::line(record.line), record));
    let headless = headless.into_iter().map(|line| Ok(refuse_headless(RowPlace::line(line))));
    Ok(Box::new(headless.chain(rows.flatten_ok())))
}

impl TableReader {
    pub fn of_sheet(layout: &ColumnLayout, header: &[Cell], report: &ColumnReport) -> Result<Self> {
        let plan =
            ImportPlan::new(layout, header.iter().map(|name| name.text.clone()).collect(), report)?;
        let named = header.iter().rposition(|name| !name.is_empty()).map_or(0, |at| at + 1);
        Ok(Self {
            header: header[..named].iter().map(|name| squeezed(&name.text)).collect(),
            free_text_columns: plan.free_text_columns(),
            cells_min: 0,
            advice: "give each column a name",
            plan,
        })
    }

    fn of_text(layout: &ColumnLayout, header: &[Cell], report: &ColumnReport) -> Result<Self> {
        let reader = Self::of_sheet(layout, header, report)?;
        let advice = "put quotes around a value that holds the delimiter";
        Ok(Self { cells_min: reader.plan.cells_min(), advice, ..reader })
    }

    /// None for an empty row, and for the header where joined files repeat it.
    pub fn rows(&self, place: RowPlace, record: TableRecord) -> Vec<Row<RowOrigin>> {
        let cells = match record.cells {
            Ok(cells) if self.plan.is_own_export => cells.iter().map(export::unmarked).collect(),
            Ok(cells) => cells,
            Err(cause) => return vec![Row::Bad(place, cause.to_owned())],
        };
        let (filled, columns) = (self.filled_length(&cells), self.header.len());
        if filled == 1 && self.may_be_a_secret_like_the_header(&cells[0]) {
            return vec![Row::Bad(place, LIKE_THE_HEADER.to_owned())];
        }
        if filled == 0 || (filled == columns && self.is_header(&cells)) {
            return Vec::new();
        }
        let cause = if filled > columns {
            self.advice
        } else if cells.len() < columns && !record.is_ended {
            "the file may have been cut short"
        } else if cells.len() < self.cells_min {
            "some are missing"
        } else {
            return row::events(&self.plan, place, &cells);
        };
        let found = cells.len();
        vec![Row::Bad(place, format!("has {found} cells and the header has {columns}; {cause}"))]
    }

    fn is_header(&self, cells: &[Cell]) -> bool {
        // Under `password`, the row `Password!` is a password.
        !self.has_only_free_text()
            && cells.iter().zip(&self.header).all(|(cell, name)| squeezed(&cell.text) == *name)
    }

    fn may_be_a_secret_like_the_header(&self, cell: &Cell) -> bool {
        self.has_only_free_text() && cell.text == self.plan.header[0]
    }

    fn has_only_free_text(&self) -> bool {
        self.header.len() == 1 && !self.free_text_columns.is_empty()
    }

    fn filled_length(&self, cells: &[Cell]) -> usize {
        let is_filled = |(at, cell): (usize, &Cell)| {
            let has_blanks = cell.verbatim.as_ref().is_some_and(|text| !text.is_empty());
            !cell.is_empty() || (has_blanks && self.free_text_columns.contains(&at))
        };
        cells.iter().enumerate().rposition(is_filled).map_or(0, |at| at + 1)
    }
}
