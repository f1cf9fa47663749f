//! Cuts delimited text into records.
//!
//! Not with the csv crate, in which a stray quote takes the rows after it into one cell, without
//! an error or a bound. Their card numbers would then be stored as one row's unmasked metadata.
//! Here it costs one line: see the test `two_stray_quotes_do_not_hide_the_rows_between_them`.

use std::collections::VecDeque;
use std::io::BufRead;

use anyhow::{Result, ensure};
use itertools::Itertools;

use super::{Cell, TextInput, is_blank};

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];
/// Titles take a few lines. The search for the header keeps what it has read.
pub const HEADER_LINES_MAX: usize = 100;
/// Room for the largest token, with its metadata.
pub const RECORD_BYTES_MAX: usize = 1 << 20;
/// Enough for an address. It bounds the search for a closing quote.
const RECORD_LINES_MAX: usize = 200;
const UNCLOSED: &str = "has a quote that is never closed";
pub const TOO_LONG: &str = "is over the limit of 1 MiB";

pub struct Table {
    text: TextInput,
    /// Lines that were read and not yet used.
    ahead: VecDeque<Line>,
    lines_read: u64,
    /// That of the header, once it is found.
    pub delimiter: char,
    columns: usize,
    /// The columns whose quoted cells may hold anything, even what looks like more rows.
    pub free_text_columns: Vec<usize>,
}

pub struct TableRecord {
    pub line: u64,
    pub cells: Result<Vec<Cell>, &'static str>,
    /// False if the file ends without a line break, as one that was cut short does.
    pub is_ended: bool,
}

struct Line {
    number: u64,
    text: Result<String, &'static str>,
    /// Empty at the end of the file.
    ending: &'static str,
}

/// One record, as far as it has been read.
#[derive(Default)]
struct Cells {
    done: Vec<Cell>,
    /// A quoted cell that goes on in the next line, with LF for each line break.
    open: Option<String>,
    /// Its line breaks as they were written.
    endings: Vec<&'static str>,
}

impl Table {
    pub fn new(text: TextInput) -> Self {
        let (ahead, free_text_columns) = (VecDeque::new(), Vec::new());
        Self { text, ahead, lines_read: 0, delimiter: ',', columns: 0, free_text_columns }
    }

    /// Offers `accept` each of the first lines with its number, cut at each delimiter, and moves
    /// past the one it takes.
    pub fn find_header<T>(
        &mut self,
        mut accept: impl FnMut(u64, &[Cell]) -> Option<T>,
    ) -> Result<Option<T>> {
        for _ in 0..HEADER_LINES_MAX {
            for delimiter in DELIMITERS {
                self.delimiter = delimiter;
                if let Some((Ok(names), length)) = self.look_at_record()?
                    && let Some(header) = accept(self.ahead[0].number, &names)
                {
                    self.ahead.drain(..length);
                    self.columns = names.len();
                    return Ok(Some(header));
                }
            }
            self.ahead.pop_front();
        }
        Ok(None)
    }

    pub fn next_record(&mut self) -> Result<Option<TableRecord>> {
        let Some((cells, length)) = self.look_at_record()? else { return Ok(None) };
        let (line, is_ended) = (self.ahead[0].number, !self.ahead[length - 1].ending.is_empty());
        self.ahead.drain(..length);
        Ok(Some(TableRecord { line, cells, is_ended }))
    }

    /// The next record and its length in lines, all of which are then in `ahead`.
    #[expect(clippy::type_complexity, reason = "private, and taken apart at once")]
    fn look_at_record(&mut self) -> Result<Option<(Result<Vec<Cell>, &'static str>, usize)>> {
        let (mut cells, mut bytes) = (Cells::default(), 0);
        let mut is_free_text = false;
        for at in 0.. {
            if at == self.ahead.len() {
                let line = self.read_line()?;
                self.ahead.extend(line);
            }
            let (text, ending) = match self.ahead.get(at).map(|line| (&line.text, line.ending)) {
                None if at == 0 => return Ok(None),
                Some((Err(cause), _)) if at == 0 => return Ok(Some((Err(cause), 1))),
                Some((Ok(text), ending)) => (text, ending),
                Some(_) => break,
                None => return Ok(Some((Err(UNCLOSED), 1))),
            };
            bytes += text.len() + usize::from(at > 0);
            let is_guarded = at > 0 && !is_free_text;
            if bytes > RECORD_BYTES_MAX
                || (is_guarded && (at >= RECORD_LINES_MAX || self.is_row_taken_in(&cells, text)))
            {
                break;
            }
            match cells.add_line(text, ending, self.delimiter) {
                None => return Ok(Some((Err(UNCLOSED), 1))),
                Some(()) if cells.open.is_none() => return Ok(Some((Ok(cells.done), at + 1))),
                Some(()) => is_free_text = self.free_text_columns.contains(&cells.done.len()),
            }
        }
        // Nothing would show that the lines which follow are pieces of one secret.
        ensure!(
            !is_free_text,
            "line {}: a quoted secret is never closed, is not UTF-8 or {TOO_LONG}, so the next \
             row cannot be found; correct it and import the file again",
            self.ahead[0].number
        );
        Ok(Some((Err(UNCLOSED), 1)))
    }

    /// Whether the open cell would take in a row's delimiters and an account number, as it does
    /// between two stray quotes. An address has the commas, but not the number.
    fn is_row_taken_in(&self, cells: &Cells, line: &str) -> bool {
        let before = cells.open.as_deref().and_then(|open| open.rsplit('\n').nth(1));
        let inside = [before.unwrap_or_default(), split_at_closing_quote(line).0].join("\n");
        let digits = |cell: &str| cell.bytes().filter(u8::is_ascii_digit).count();
        let is_number = |cell: &str| digits(cell) >= 9 && !cell.contains(char::is_alphabetic);
        inside.matches(self.delimiter).count() + 1 >= self.columns.max(2)
            && inside.split([self.delimiter, '\n']).any(is_number)
    }

    /// A line ends with LF, CRLF or CR.
    fn read_line(&mut self) -> Result<Option<Line>> {
        let mut bytes = Vec::new();
        let last = loop {
            let available = self.text.fill_buf()?;
            let end = memchr::memchr2(b'\n', b'\r', available);
            let length = end.unwrap_or(available.len());
            if bytes.len() <= RECORD_BYTES_MAX {
                bytes.extend_from_slice(&available[..length]);
            }
            let last = available.get(length).copied();
            self.text.consume(length + usize::from(end.is_some()));
            if end.is_some() || length == 0 {
                break last;
            }
        };
        let ending = match last {
            None if bytes.is_empty() => return Ok(None),
            None => "",
            Some(b'\n') => "\n",
            Some(_) if self.text.fill_buf()?.starts_with(b"\n") => {
                self.text.consume(1);
                "\r\n"
            }
            Some(_) => "\r",
        };
        self.lines_read += 1;
        let text = match bytes.len() > RECORD_BYTES_MAX {
            true => Err(TOO_LONG),
            false => Ok(String::from_utf8(bytes)?),
        };
        Ok(Some(Line { number: self.lines_read, text, ending }))
    }
}

impl Cells {
    /// `None` if the line shows that an earlier line's quote was a stray one.
    fn add_line(&mut self, line: &str, ending: &'static str, delimiter: char) -> Option<()> {
        let is_padding = |c| is_blank(c) && c != delimiter;
        let mut rest = Some(line);
        while let Some(text) = rest {
            let earlier = self.open.take();
            let quoted = match earlier {
                Some(_) => Some(text),
                None => text.trim_start_matches(is_padding).strip_prefix('"'),
            };
            let mut cell = None;
            if let Some(quoted) = quoted {
                let (inside, after) = split_at_closing_quote(quoted);
                let is_continued = earlier.is_some();
                let whole = earlier.unwrap_or_default() + &inside.replace("\"\"", "\"");
                match after.map(|after| after.trim_start_matches(is_padding)) {
                    None => {
                        self.open = Some(whole + "\n");
                        self.endings.push(ending);
                        break;
                    }
                    Some(after) if after.is_empty() || after.starts_with(delimiter) => {
                        cell = Some((self.close(&whole), after.strip_prefix(delimiter)));
                    }
                    Some(_) if is_continued => return None,
                    // As in `"Bob" Smith`, where the quotes are part of the text.
                    Some(_) => {}
                }
            }
            let (cell, after) = cell.unwrap_or_else(|| match text.split_once(delimiter) {
                Some((cell, after)) => (Cell::plain(cell), Some(after)),
                None => (Cell::plain(text), None),
            });
            self.done.push(cell);
            rest = after;
        }
        Some(())
    }

    fn close(&mut self, text: &str) -> Cell {
        let verbatim = text.split('\n').interleave(self.endings.drain(..)).collect();
        Cell { verbatim: Some(verbatim), ..Cell::plain(text) }
    }
}

fn split_at_closing_quote(text: &str) -> (&str, Option<&str>) {
    let mut quotes = text.match_indices('"').map(|(at, _)| at).peekable();
    while let Some(at) = quotes.next() {
        if quotes.next_if_eq(&(at + 1)).is_none() {
            return (&text[..at], Some(&text[at + 1..]));
        }
    }
    (text, None)
}
