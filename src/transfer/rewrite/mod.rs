//! Prints a table again, with other values in some of its columns: ids for secrets, or the reverse.
//!
//! A row is printed only once all of those cells have their new values, so none goes out as it came in.

mod detokenize;
mod json_rows;
mod table_rows;
mod tokenize;

use std::cell::RefCell;
use std::collections::HashMap;

use std::sync::mpsc;

use anyhow::{Result, ensure};
use itertools::Itertools;

pub use self::detokenize::detokenize;
pub use self::tokenize::{Column, Tokenize};
use super::import::is_json;
use super::input::{self, Cell, Encoding, Input, ZIP_MAGIC};
use super::upload::{self, EventRow, Row, RowPlace, Sink, UploadTally};
use crate::domain::json::Json;

/// A file, and the columns in it that are meant.
pub struct Source {
    records: Records,
    /// The header's line, and the delimiter. `None` for JSON.
    table: Option<(String, char)>,
    names: Vec<String>,
}

type Records = Box<dyn Iterator<Item = Result<(RowPlace, Result<Record, String>)>> + Send>;

/// A row as it is printed, around the cells that are to be replaced. An empty cell is not one of those.
#[derive(Default)]
struct Record {
    text: String,
    holes: Vec<Hole>,
}

struct Hole {
    /// In the record's text.
    at: usize,
    column: usize,
    cell: Cell,
    /// The cell that goes with it, from the column that is only read.
    key: Option<Cell>,
    /// Set for a JSON value that is no string.
    json: Option<Json>,
}

/// The new values, by the number of their hole in the file.
type Values = RefCell<HashMap<u64, Result<Json, &'static str>>>;

#[derive(Default)]
pub struct Rewritten {
    pub rows: u64,
    pub cells: u64,
    pub refused: u64,
}

/// Prints each row as soon as `sink` has settled its cells.
struct InOrder<'a, S, W> {
    sink: S,
    values: &'a Values,
    /// Each with the number of its first hole. `None` if it was refused as it was read.
    records: mpsc::Receiver<Option<(RowPlace, u64, Record)>>,
    waiting: Option<(RowPlace, u64, Record)>,
    /// How many holes the sink has had.
    settled: u64,
    delimiter: Option<char>,
    keeps_formulas: bool,
    print: W,
    counts: Rewritten,
}

impl Source {
    /// `key` names a column that is only read.
    pub fn read(
        source: Input,
        encoding: &Encoding,
        names: Vec<String>,
        key: Option<String>,
    ) -> Result<Self> {
        let columns = table_rows::Columns::new(&names, key.as_deref())?;
        let (head, source) = input::peek(source, ZIP_MAGIC.len() as u64)?;
        if head == ZIP_MAGIC {
            let (header, records) = table_rows::of_workbook(Box::new(source), columns)?;
            return Ok(Self { records, table: Some((header, ',')), names });
        }
        let (head, text) = input::peek(encoding.decode(Box::new(source))?, 4 << 10)?;
        ensure!(!head.is_empty(), "the input is empty");
        let (table, records) = match is_json(&head) {
            true => (None, json_rows::of(Box::new(text), columns)?),
            false => table_rows::of_text(Box::new(text), columns)
                .map(|(table, records)| (Some(table), records))?,
        };
        Ok(Self { records, table, names })
    }

    /// `ask` gives the text that `sink` is to send for a cell, and `sink` puts the cell's new value into `values`.
    async fn rewrite(
        self,
        ask: impl Fn(&RowPlace, &Record, &Hole) -> Result<String, String> + Send + 'static,
        (sink, values): (impl Sink<u64>, &Values),
        keeps_formulas: bool,
        mut print: impl FnMut(&str) -> Result<()>,
    ) -> Result<Rewritten> {
        self.table.iter().try_for_each(|(header, _)| print(header))?;
        let ((sender, records), mut count, names) = (mpsc::channel(), 0, self.names);
        let rows = self.records.map_ok(move |(place, record)| {
            let of_cell = |hole: &Hole| RowPlace {
                path: Some(place.path.iter().chain([&names[hole.column]]).join(", ")),
                ..place.clone()
            };
            let asked = record.map_err(|cause| (place.clone(), cause)).and_then(|record| {
                let row = |(hole, note): (&Hole, u64)| match ask(&place, &record, hole) {
                    Ok(event) => Ok(Row::Event(EventRow { place: of_cell(hole), event, note })),
                    Err(cause) => Err((of_cell(hole), cause)),
                };
                let rows: Vec<_> = record.holes.iter().zip(count..).map(row).try_collect()?;
                Ok((rows, record))
            });
            let (rows, record) = match asked {
                Ok((rows, record)) if rows.is_empty() => (vec![Row::Skipped], Some(record)),
                Ok((rows, record)) => (rows, Some(record)),
                Err((place, cause)) => (vec![Row::Bad(place, cause)], None),
            };
            let first = count;
            count += record.as_ref().map_or(0, |it| it.holes.len() as u64);
            let _ = sender.send(record.map(|record| (place, first, record)));
            rows
        });
        let delimiter = self.table.map(|(_, delimiter)| delimiter);
        let (waiting, settled, counts) = Default::default();
        let mut in_order = InOrder {
            sink,
            values,
            records,
            waiting,
            settled,
            delimiter,
            keeps_formulas,
            print,
            counts,
        };
        upload::run(&mut in_order, rows.flatten_ok()).await?;
        Ok(in_order.counts)
    }
}

impl<S: Sink<u64>, W: FnMut(&str) -> Result<()>> Sink<u64> for InOrder<'_, S, W> {
    async fn store(
        &mut self,
        batch: Vec<EventRow<u64>>,
        next: &[&[EventRow<u64>]],
        tally: &mut UploadTally,
    ) -> Result<()> {
        self.settled = batch.last().map_or(self.settled, |last| last.note + 1);
        self.sink.store(batch, next, tally).await?;
        let mut lines = Vec::new();
        while let Some(row) = self.waiting.take().map(Some).or_else(|| self.records.try_recv().ok())
        {
            match row {
                Some((_, first, ref record))
                    if first + record.holes.len() as u64 > self.settled =>
                {
                    self.waiting = row;
                    break;
                }
                Some((place, first, record)) => match self.filled(first, &record) {
                    Ok(line) => {
                        self.counts.cells += record.holes.len() as u64;
                        lines.push(line);
                    }
                    Err(cause) => {
                        cause.into_iter().for_each(|cause| tally.refuse(place.clone(), cause));
                        self.counts.refused += 1;
                    }
                },
                None => self.counts.refused += 1,
            }
        }
        self.counts.rows += lines.len() as u64;
        if lines.is_empty() { Ok(()) } else { (self.print)(&lines.join("\n")) }
    }
}

impl<S, W> InOrder<'_, S, W> {
    /// A cell that the sink has refused itself has no value, and no cause here.
    fn filled(&self, first: u64, record: &Record) -> Result<String, Option<&'static str>> {
        let values = (first..)
            .take(record.holes.len())
            .map(|hole| self.values.borrow_mut().remove(&hole))
            .collect_vec();
        let (mut line, mut from) = (String::new(), 0);
        for (Hole { at, .. }, value) in record.holes.iter().zip(values) {
            let value = value.ok_or(None)?.map_err(Some)?;
            line += &record.text[std::mem::replace(&mut from, *at)..*at];
            match self.delimiter {
                None => line += value.text(),
                Some(delimiter) => {
                    let text = value.string().unwrap_or_else(|| value.into_text());
                    line += &table_rows::new_cell(&text, delimiter, self.keeps_formulas);
                }
            }
        }
        Ok(line + &record.text[from..])
    }
}
