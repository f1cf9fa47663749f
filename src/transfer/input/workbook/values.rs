//! A workbook's typed values as the text that a person sees.

use calamine::{DataRef, ExcelDateTime, Style};

use crate::transfer::input::Cell;

const ROUNDED: &str = "a spreadsheet has stored it as a number, which keeps only 15 digits; \
                       export it again with the column as text";
const ERROR: &str = "is a spreadsheet's error, such as #N/A, in place of a value";
/// No account number is longer.
const PADDED_WIDTH_MAX: usize = 34;

/// A whole number gets leading zeros up to `width`.
pub fn cell(value: &DataRef, width: usize) -> Cell {
    match value {
        DataRef::Empty => Cell::default(),
        DataRef::String(text) => Cell::quoted(text.clone()),
        DataRef::SharedString(text) => Cell::quoted((*text).to_owned()),
        DataRef::Int(number) => Cell::plain(&format!("{number:0width$}")),
        DataRef::Float(number) if may_be_rounded(*number) => {
            Cell::damaged(&format!("{number:E}").replace('E', "E+"), ROUNDED)
        }
        DataRef::Float(number) => Cell::plain(&format!("{number:0width$}")),
        DataRef::Bool(truth) => Cell::plain(if *truth { "TRUE" } else { "FALSE" }),
        DataRef::DateTime(time) => Cell::plain(&date_and_time(time)),
        DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => Cell::plain(text),
        DataRef::Error(error) => Cell::damaged(&error.to_string(), ERROR),
    }
}

/// The digits of a format such as `000-00-0000`, which shows zeros that the number has lost.
pub fn padded_width(style: &Style) -> usize {
    let code = style.number_format.as_ref().map_or("", |format| &format.format_code);
    let pads = code.chars().all(|c| matches!(c, '0' | '-' | ' ' | '\\' | '"'));
    if pads { code.matches('0').count().min(PADDED_WIDTH_MAX) } else { 0 }
}

/// A spreadsheet turns every digit after the 15th into 0, and a float is exact only below 2^53.
fn may_be_rounded(number: f64) -> bool {
    let size = number.abs();
    size >= 2_f64.powi(53) || (size >= 1e15 && size % 10.0 == 0.0)
}

fn date_and_time(time: &ExcelDateTime) -> String {
    if time.is_duration() {
        return time.as_f64().to_string();
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let clock = format!("{hour:02}:{minute:02}:{second:02}");
    match (hour, minute, second, milli) {
        _ if time.as_f64() < 1.0 => clock,
        (0, 0, 0, 0) => date,
        (.., 0) => format!("{date}T{clock}"),
        _ => format!("{date}T{clock}.{milli:03}"),
    }
}
