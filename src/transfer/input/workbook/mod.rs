//! Streams the rows of an .xlsx workbook.
//!
//! Cell by cell, since calamine's ranges are dense: two cells in opposite corners would fill the
//! memory. No error of calamine's is passed on, because some of them quote a cell.

mod archive;
mod values;

use std::collections::HashSet;
use std::io::Cursor;
use std::sync::mpsc::{SyncSender, sync_channel};

use anyhow::{Result, anyhow, ensure};
use calamine::{DataRef, Reader, SheetType, Xlsx};

use super::table::{RECORD_BYTES_MAX, TOO_LONG, TableRecord};
use super::{Cell, Input};

const DAMAGED: &str = "the workbook is damaged, or is not .xlsx; save it again as .xlsx or CSV";
const NO_RESULT: &str = "is a formula whose result was not saved; open the workbook and save it";
/// The width of a sheet.
const COLUMNS_MAX: usize = 16_384;
/// The gaps in a row count too. A sheet's million rows may each have 100 cells.
const CELLS_MAX: usize = 110_000_000;
/// Any number of cells can point at one long text.
const TEXT_BYTES_MAX: usize = 1 << 30;
/// Each sheet takes two passes, and any number of them can point at one part of the archive.
const SHEETS_MAX: usize = 256;

type Workbook = Xlsx<Cursor<Vec<u8>>>;

pub struct SheetRow {
    /// From 1. `None` if the workbook has only one.
    pub sheet: Option<usize>,
    pub record: TableRecord,
}

struct RowSender {
    /// `None` marks the end, so that a reader that has died is not taken for one that has finished.
    sender: SyncSender<Result<Option<SheetRow>>>,
    cells_count: usize,
    text_bytes: usize,
}

/// The rows that are not empty, of every sheet in turn.
pub fn rows(source: Input) -> Result<impl Iterator<Item = Result<SheetRow>> + Send> {
    let workbook = Xlsx::new(Cursor::new(archive::load(source)?)).map_err(damaged)?;
    // A sheet's reader borrows the workbook, so the two live on a thread's stack.
    let (sender, receiver) = sync_channel(16);
    std::thread::spawn(move || {
        let mut rows = RowSender { sender, cells_count: 0, text_bytes: 0 };
        let end = rows.send_sheets(workbook).map(|()| None);
        rows.sender.send(end).ok()
    });
    Ok(std::iter::from_fn(move || receiver.recv().map_err(damaged).flatten().transpose()).fuse())
}

impl RowSender {
    fn send_sheets(&mut self, mut workbook: Workbook) -> Result<()> {
        let sheets = workbook.sheets_metadata().to_vec();
        ensure!(sheets.len() <= SHEETS_MAX, "the workbook has more than {SHEETS_MAX} sheets");
        for (number, sheet) in (1..).zip(&sheets) {
            if sheet.typ == SheetType::WorkSheet {
                self.send_sheet(&mut workbook, &sheet.name, (sheets.len() > 1).then_some(number))?;
            }
        }
        Ok(())
    }

    fn send_sheet(&mut self, book: &mut Workbook, name: &str, sheet: Option<usize>) -> Result<()> {
        let without_result = self.check_sheet(book, name)?;
        let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
        let widths: Vec<_> = reader.styles().iter().map(values::padded_width).collect();
        let (mut row, mut cells, mut bytes) = (0, Vec::new(), 0);
        while let Some((found, style)) = reader.next_cell_with_style_id().map_err(damaged)? {
            let position = found.get_position();
            if position.0 != row {
                self.send(sheet, row, std::mem::take(&mut cells), std::mem::take(&mut bytes))?;
                row = position.0;
            }
            let cell = match without_result.contains(&position) {
                true => Cell::damaged("", NO_RESULT),
                false => {
                    values::cell(found.get_value(), widths.get(style).copied().unwrap_or(Some(0)))
                }
            };
            let length = cell.verbatim.as_ref().unwrap_or(&cell.text).len();
            self.charge(0, length)?;
            bytes += length;
            if (length > 0 || !cell.is_empty()) && bytes <= RECORD_BYTES_MAX {
                self.charge(position.1 as usize - cells.len(), 0)?;
                cells.resize(position.1 as usize, Cell::default());
                cells.push(cell);
            }
        }
        self.send(sheet, row, cells, bytes)
    }

    /// Makes sure that the cells are in order, and finds the formulas that would pass for empty
    /// cells. calamine gives a cell's formula or its style, but not both in one pass.
    fn check_sheet(&mut self, book: &mut Workbook, name: &str) -> Result<HashSet<(u32, u32)>> {
        let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
        let (mut without_result, mut last) = (HashSet::new(), None);
        while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
            ensure!(last < Some(cell.pos) && (cell.pos.1 as usize) < COLUMNS_MAX, DAMAGED);
            last = Some(cell.pos);
            self.charge(1, 0)?;
            if cell.formula.is_some() && cell.value == DataRef::Empty {
                without_result.insert(cell.pos);
            }
        }
        Ok(without_result)
    }

    fn charge(&mut self, cells_count: usize, text_bytes: usize) -> Result<()> {
        self.cells_count += cells_count;
        self.text_bytes += text_bytes;
        ensure!(
            self.cells_count <= CELLS_MAX && self.text_bytes <= TEXT_BYTES_MAX,
            "the workbook is over the limit of {} million cells or {} GiB of text; save it as CSV",
            CELLS_MAX / 1_000_000,
            TEXT_BYTES_MAX >> 30
        );
        Ok(())
    }

    fn send(&self, sheet: Option<usize>, row: u32, cells: Vec<Cell>, bytes: usize) -> Result<()> {
        if cells.is_empty() && bytes == 0 {
            return Ok(());
        }
        let cells = if bytes > RECORD_BYTES_MAX { Err(TOO_LONG) } else { Ok(cells) };
        let record = TableRecord { line: u64::from(row) + 1, cells, is_ended: true };
        let sent = self.sender.send(Ok(Some(SheetRow { sheet, record })));
        sent.map_err(|_| anyhow!("the rows are no longer wanted"))
    }
}

fn damaged<E>(_: E) -> anyhow::Error {
    anyhow!(DAMAGED)
}
