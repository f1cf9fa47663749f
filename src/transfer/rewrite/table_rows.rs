//! The rows of delimited text or of a workbook, to be printed as delimited text.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, ensure};
use itertools::Itertools;

use super::{Hole, Record, Records};
use crate::transfer::import::columns::squeezed;
use crate::transfer::import::header::is_title;
use crate::transfer::input::table::{HEADER_LINES_MAX, Table, TableRecord};
use crate::transfer::input::workbook::{self, SheetRow};
use crate::transfer::input::{Cell, Input, TextInput};
use crate::transfer::spreadsheet::inert;
use crate::transfer::upload::RowPlace;

const HEADLESS: &str = "has no header that fits above it";

/// The names that were asked for, in any spelling. The key comes last.
pub struct Columns {
    pub given: Vec<String>,
    pub replaced: usize,
}

/// Columns as one header has them.
struct Header {
    names: Vec<String>,
    /// For each of its cells, which of the given columns it is.
    meant: Vec<Option<usize>>,
    replaced: usize,
    /// `None` in a workbook, whose cells have no spelling of their own.
    delimiter: Option<char>,
    /// Set below a header that has these columns in another order.
    is_replaced: bool,
}

impl Columns {
    pub fn new(replaced: &[String], key: Option<&str>) -> Result<Self> {
        let given = replaced.iter().cloned().chain(key.map(str::to_owned)).collect_vec();
        let twice = given.iter().duplicates_by(|name| squeezed(name)).next();
        ensure!(
            twice.is_none(),
            "the column {} is named twice, and can be only one of a --column and the --object-id, which is no secret",
            twice.unwrap_or(&given[0])
        );
        Ok(Self { given, replaced: replaced.len() })
    }

    /// Names only the columns that were asked for: a file with no header starts with a secret.
    pub fn not_found(&self) -> anyhow::Error {
        anyhow!("found no header with all of these columns: {}", self.given.join(", "))
    }

    fn in_header(&self, cells: &[Cell]) -> Option<Header> {
        let (names, given) =
            (squeezed_all(cells), self.given.iter().map(|it| squeezed(it)).collect_vec());
        let meant = names.iter().map(|name| given.iter().position(|it| it == name)).collect();
        given.iter().all(|it| names.contains(it)).then_some(Header {
            names,
            meant,
            replaced: self.replaced,
            delimiter: None,
            is_replaced: false,
        })
    }
}

/// Also gives the header's line and the delimiter.
pub fn of_text(text: TextInput, columns: Columns) -> Result<((String, char), Records)> {
    let (mut table, mut above) = (Table::new(text), BTreeMap::new());
    let found = table.find_header(|line, cells| {
        if cells.iter().any(|cell| !cell.is_empty()) {
            *above.entry(line).or_insert(true) &= is_title(cells, &[]);
        }
        Some((line, columns.in_header(cells)?, cells.to_vec()))
    })?;
    let (line, header, cells) = found.ok_or_else(|| columns.not_found())?;
    above.remove(&line);
    let mut header = Header { delimiter: Some(table.delimiter), ..header };
    let first = (header.line(&cells), table.delimiter);
    let records = std::iter::from_fn(move || table.next_record().transpose());
    let records =
        records.filter_map_ok(move |it| Some((RowPlace::line(it.line), header.record(it)?)));
    Ok((first, Box::new(left_out(above).chain(records))))
}

/// Its sheets become one table, so each must have the same header.
pub fn of_workbook(source: Input, columns: Columns) -> Result<(String, Records)> {
    let (mut rows, mut above) = (workbook::rows(source)?, BTreeMap::new());
    let (mut header, first, mut current) = loop {
        let row = rows.next().filter(|_| above.len() < HEADER_LINES_MAX);
        let SheetRow { sheet, record } = row.with_context(|| columns.not_found())??;
        let cells = record.cells.unwrap_or_default();
        match columns.in_header(&cells) {
            Some(header) => break (header, cells, sheet),
            None => *above.entry(record.line).or_insert(true) &= is_title(&cells, &[]),
        }
    };
    let line = header.line(&first);
    let records = rows.filter_map_ok(move |SheetRow { sheet, record }| {
        let place =
            RowPlace { line: record.line, path: sheet.map(|sheet| format!("sheet {sheet}")) };
        if record.cells.as_ref().is_ok_and(|cells| squeezed_all(cells) == header.names) {
            current = sheet;
        }
        Some((place, if sheet == current { header.record(record)? } else { Err(HEADLESS.into()) }))
    });
    Ok((line, Box::new(left_out(above).chain(records))))
}

/// The lines above the header, and whether each is only a title. None is printed.
fn left_out(
    above: BTreeMap<u64, bool>,
) -> impl Iterator<Item = Result<(RowPlace, Result<Record, String>)>> {
    if above.values().any(|is_title| *is_title) {
        eprintln!("note: the lines above the header are left out");
    }
    above
        .into_iter()
        .filter(|(_, is_title)| !is_title)
        .map(|(line, _)| Ok((RowPlace::line(line), Err(HEADLESS.into()))))
}

impl Header {
    /// `None` for an empty line, and for the header where joined files repeat it.
    fn record(
        &mut self,
        TableRecord { cells, is_ended, .. }: TableRecord,
    ) -> Option<Result<Record, String>> {
        let (mut cells, width) = (cells.map_err(str::to_owned), self.names.len());
        if let Ok(cells) = &mut cells {
            let is_blank = cells.len() <= 1 && cells.iter().all(Cell::is_empty);
            // Most rows show in their first cell that they are no header.
            let may_be_header =
                cells.len() == width && self.names.contains(&squeezed(&cells[0].text));
            let names =
                Some(&*cells).filter(|_| width > 1 && may_be_header).map(|it| squeezed_all(it));
            if let Some(names) =
                names.filter(|it| it.iter().sorted().eq(self.names.iter().sorted()))
            {
                self.is_replaced = names != self.names;
                return None;
            }
            if width > 1 && is_blank {
                return None;
            }
            if self.is_replaced {
                return Some(Err("is below a header that has the columns in another order".into()));
            }
            // In text, a missing cell could have moved a secret into another column.
            if self.delimiter.is_none() || is_blank {
                cells.resize(width.max(cells.len()), Cell::default());
            }
        }
        Some(cells.and_then(|cells| match cells.len() {
            found if found == width => self.split(cells),
            found if is_ended || found > width => {
                Err(format!("has {found} cells and the header has {width}"))
            }
            _ => Err("has too few cells; the file may have been cut short".into()),
        }))
    }

    fn split(&self, cells: Vec<Cell>) -> Result<Record, String> {
        let mut record = Record::default();
        let key =
            self.meant.iter().position(|it| *it == Some(self.replaced)).map(|at| cells[at].clone());
        for (at, (cell, meant)) in cells.into_iter().zip(&self.meant).enumerate() {
            record.text.extend((at > 0).then_some(self.delimiter.unwrap_or(',')));
            match *meant {
                Some(column) if column < self.replaced && !cell.is_empty() => {
                    record.holes.push(Hole {
                        at: record.text.len(),
                        column,
                        cell,
                        key: key.clone(),
                        json: None,
                    });
                }
                _ if cell.text.is_empty()
                    && let Some(cause) = cell.damage =>
                {
                    return Err(format!("a cell {cause}"));
                }
                _ => record.text += &self.as_it_came(&cell),
            }
        }
        Ok(record)
    }

    fn line(&self, cells: &[Cell]) -> String {
        cells
            .iter()
            .map(|cell| self.as_it_came(cell))
            .join(&self.delimiter.unwrap_or(',').to_string())
    }

    fn as_it_came(&self, cell: &Cell) -> String {
        match (&cell.verbatim, self.delimiter) {
            (Some(text), Some(_)) => quoted(text),
            (None, Some(_)) => cell.padded.as_ref().unwrap_or(&cell.text).clone(),
            (text, None) => new_cell(text.as_ref().unwrap_or(&cell.text), ',', false),
        }
    }
}

/// For a text that was not in a delimited file. A spreadsheet must not take it for a formula, unless it is a mere number.
pub fn new_cell(text: &str, delimiter: char, keeps_formulas: bool) -> String {
    let is_number = text.chars().all(|it| it.is_ascii_digit() || "+-. ".contains(it));
    let text = if keeps_formulas || is_number { text.to_owned() } else { inert(text) };
    let needs_quotes = text.contains([delimiter, '"', '\n', '\r']) || text.trim() != text;
    if needs_quotes { quoted(&text) } else { text }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn squeezed_all(cells: &[Cell]) -> Vec<String> {
    cells.iter().map(|cell| squeezed(&cell.text)).collect()
}
