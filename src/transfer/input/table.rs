//! Cuts delimited text into records.
//!
//! Not with the csv crate, in which a stray quote takes the rows after it into one cell, without
//! an error or a bound. Their card numbers would then be stored as one row's unmasked metadata.
//! Here it costs one line: see the test `two_stray_quotes_do_not_hide_the_rows_between_them`.

use std::collections::VecDeque;
use std::io::BufRead;

use anyhow::Result;

use super::{NOT_UTF8, Text};

const DELIMITERS: [char; 4] = [',', ';', '\t', '|'];
/// Titles take a few lines. The search for the header keeps what it has read.
const HEADER_LINES_MAX: usize = 100;
/// Room for the largest token, with its metadata.
const RECORD_BYTES_MAX: usize = 1 << 20;
/// Enough for an address or a PEM key. It bounds the search for a closing quote.
const RECORD_LINES_MAX: usize = 200;
const UNCLOSED: &str = "has a quote that is never closed";

pub struct Table {
    text: Text,
    /// Lines that were read and not yet used.
    ahead: VecDeque<Line>,
    lines_read: u64,
    after_return: bool,
    delimiter: char,
    columns: usize,
}

pub struct Record {
    pub line: u64,
    pub cells: Result<Vec<String>, &'static str>,
    /// False if the file ends without a line break, as one that was cut short does.
    pub is_ended: bool,
}

struct Line {
    number: u64,
    text: Result<String, &'static str>,
    is_ended: bool,
}

/// One record, as far as it has been read.
#[derive(Default)]
struct Cells {
    done: Vec<String>,
    /// A quoted cell that goes on in the next line.
    open: Option<String>,
}

impl Table {
    pub fn new(text: Text) -> Self {
        let ahead = VecDeque::new();
        Self { text, ahead, lines_read: 0, after_return: false, delimiter: ',', columns: 0 }
    }

    /// Offers `accept` each of the first lines, cut at each delimiter, and moves past the one it takes.
    pub fn find_header<T>(
        &mut self,
        mut accept: impl FnMut(&[String]) -> Option<T>,
    ) -> Result<Option<T>> {
        for _ in 0..HEADER_LINES_MAX {
            for delimiter in DELIMITERS {
                self.delimiter = delimiter;
                if let Some((Ok(names), length)) = self.look_at_record()?
                    && let Some(header) = accept(&names)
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

    pub fn next_record(&mut self) -> Result<Option<Record>> {
        let Some((cells, length)) = self.look_at_record()? else { return Ok(None) };
        let (line, is_ended) = (self.ahead[0].number, self.ahead[length - 1].is_ended);
        self.ahead.drain(..length);
        Ok(Some(Record { line, cells, is_ended }))
    }

    /// The next record and its length in lines, all of which are then in `ahead`.
    #[expect(clippy::type_complexity, reason = "private, and taken apart at once")]
    fn look_at_record(&mut self) -> Result<Option<(Result<Vec<String>, &'static str>, usize)>> {
        let (mut cells, mut bytes) = (Cells::default(), 0);
        for at in 0..RECORD_LINES_MAX {
            if at == self.ahead.len() {
                let line = self.read_line()?;
                self.ahead.extend(line);
            }
            let text = match self.ahead.get(at).map(|line| &line.text) {
                None if at == 0 => return Ok(None),
                Some(Err(cause)) if at == 0 => return Ok(Some((Err(cause), 1))),
                Some(Ok(text)) => text,
                _ => break,
            };
            bytes += text.len();
            if bytes > RECORD_BYTES_MAX || (at > 0 && self.is_row_taken_in(&cells, text)) {
                break;
            }
            match cells.add_line(text, self.delimiter) {
                None => break,
                Some(()) if cells.open.is_none() => return Ok(Some((Ok(cells.done), at + 1))),
                Some(()) => {}
            }
        }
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
        if std::mem::take(&mut self.after_return) && self.text.fill_buf()?.starts_with(b"\n") {
            self.text.consume(1);
        }
        let mut bytes = Vec::new();
        let is_ended = loop {
            let available = self.text.fill_buf()?;
            let end = available.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(available.len());
            if bytes.len() <= RECORD_BYTES_MAX {
                bytes.extend_from_slice(&available[..length]);
            }
            self.after_return = available.get(length) == Some(&b'\r');
            self.text.consume(length + usize::from(end.is_some()));
            if end.is_some() || length == 0 {
                break end.is_some();
            }
        };
        if bytes.is_empty() && !is_ended {
            return Ok(None);
        }
        self.lines_read += 1;
        let text = match bytes.len() > RECORD_BYTES_MAX {
            true => Err("is over the limit of 1 MiB"),
            false => String::from_utf8(bytes).map_err(|_| NOT_UTF8),
        };
        Ok(Some(Line { number: self.lines_read, text, is_ended }))
    }
}

impl Cells {
    /// `None` if the line shows that an earlier line's quote was a stray one.
    fn add_line(&mut self, line: &str, delimiter: char) -> Option<()> {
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
                        break;
                    }
                    Some(after) if after.is_empty() || after.starts_with(delimiter) => {
                        cell = Some((whole, after.strip_prefix(delimiter)));
                    }
                    Some(_) if is_continued => return None,
                    // As in `"Bob" Smith`, where the quotes are part of the text.
                    Some(_) => {}
                }
            }
            let (cell, after) = cell.unwrap_or_else(|| match text.split_once(delimiter) {
                Some((cell, after)) => (cell.to_owned(), Some(after)),
                None => (text.to_owned(), None),
            });
            self.done.push(cell.trim_matches(is_blank).to_owned());
            rest = after;
        }
        Some(())
    }
}

/// White space, and the invisible marks that pasting, joining files and old tools leave.
pub fn is_blank(c: char) -> bool {
    c.is_whitespace()
        || matches!(
            c,
            '\0' | '\u{1a}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}'
        )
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
