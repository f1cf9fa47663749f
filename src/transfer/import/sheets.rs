//! The rows of a workbook. Each sheet is a table with a header of its own.

use anyhow::{Result, ensure};
use itertools::Itertools;

use super::accounts::suggests_account;
use super::header::{HeaderSearch, is_title, refuse_headless};
use super::id_map::RowOrigin;
use super::layout::Choices;
use super::secret_columns::is_account;
use super::tables::TableReader;
use super::{ColumnReport, Rows};
use crate::transfer::input::table::HEADER_LINES_MAX;
use crate::transfer::input::workbook::{self, SheetRow};
use crate::transfer::input::{Cell, Input};
use crate::transfer::upload::{Row, RowPlace};

/// Refusals wait until some sheet has a header, since without one the flags are at fault.
const WAITING_ROWS_MAX: usize = 100_000;

struct Sheets {
    search: HeaderSearch,
    report: ColumnReport,
    sheet: Option<usize>,
    /// These are of the current sheet.
    rows_read: usize,
    reader: Option<TableReader>,
    /// A header that does not fit, but names a column of accounts.
    other_header: Vec<Cell>,
}

pub fn rows(source: Input, choices: &Choices, report: &ColumnReport) -> Result<Rows> {
    let search = HeaderSearch::new(choices.table_layouts()?);
    let mut sheets = Sheets {
        search,
        report: report.clone(),
        sheet: None,
        rows_read: 0,
        reader: None,
        other_header: Vec::new(),
    };
    let (mut records, mut waiting) = (workbook::rows(source)?, Vec::new());
    while sheets.reader.is_none() {
        ensure!(waiting.len() < WAITING_ROWS_MAX, sheets.search.failure());
        let record = records.next().ok_or_else(|| sheets.search.failure())??;
        waiting.extend(sheets.rows(record)?);
    }
    let rest = records.map(Some).chain([None]).map(move |record| match record {
        Some(record) => sheets.rows(record?),
        None => {
            sheets.end_sheet();
            Ok(Vec::new())
        }
    });
    Ok(Box::new(waiting.into_iter().map(Ok).chain(rest.flatten_ok())))
}

impl Sheets {
    fn rows(&mut self, SheetRow { sheet, record }: SheetRow) -> Result<Vec<Row<RowOrigin>>> {
        if sheet != self.sheet {
            self.end_sheet();
            (self.sheet, self.rows_read, self.reader) = (sheet, 0, None);
            self.other_header.clear();
        }
        self.rows_read += 1;
        let place =
            RowPlace { line: record.line, path: sheet.map(|sheet| format!("sheet {sheet}")) };
        if let Some(reader) = &self.reader {
            return Ok(reader.rows(place, record));
        }
        let cells = record.cells.unwrap_or_default();
        if self.rows_read <= HEADER_LINES_MAX
            && let Some(layout) = self.search.layout_of(&cells)
        {
            self.reader = Some(TableReader::of_sheet(layout, &cells, &self.report)?);
        } else if !is_title(&cells, &self.other_header) {
            return Ok(vec![refuse_headless(place)]);
        } else if cells.iter().any(|cell| is_account(&cell.text) || suggests_account(&cell.text, 0))
        {
            self.other_header = cells;
        }
        Ok(Vec::new())
    }

    fn end_sheet(&self) {
        if let (Some(sheet), None) = (self.sheet, &self.reader) {
            eprintln!("note: sheet {sheet} has no header that fits, so it is not imported");
        }
    }
}
