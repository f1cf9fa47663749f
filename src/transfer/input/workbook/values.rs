//! A workbook's typed values as the text that a person sees.

use calamine::{DataRef, ExcelDateTime, Style};

use crate::transfer::input::Cell;

const ROUNDED: &str = "a spreadsheet has stored it as a number, which keeps only 15 digits; \
                       export it again with the column as text";
const CONDITIONAL: &str = "has a format whose leading zeros depend on a condition; \
                           export it again with the column as text";
const ERROR: &str = "is a spreadsheet's error, such as #N/A, in place of a value";
/// No account number is longer.
const PADDED_WIDTH_MAX: usize = 34;

/// A whole number gets leading zeros up to `width`.
pub fn cell(value: &DataRef, width: Option<usize>) -> Cell {
    let (is_conditional, width) = (width.is_none(), width.unwrap_or(0));
    match value {
        DataRef::Int(_) | DataRef::Float(_) if is_conditional => {
            Cell { damage: Some(CONDITIONAL), ..cell(value, Some(0)) }
        }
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
/// `None` if they depend on a condition.
pub fn padded_width(style: &Style) -> Option<usize> {
    width_of(style.number_format.as_ref().map_or("", |format| &format.format_code))
}

fn width_of(code: &str) -> Option<usize> {
    let (mut bare, mut chars) = (String::new(), code.chars());
    while let Some(c) = chars.next() {
        match c {
            // Literal text, spacing, colours, locales and conditions.
            '\\' | '_' | '*' => _ = chars.next(),
            '"' => _ = chars.find(|c| *c == '"'),
            '[' => _ = chars.find(|c| *c == ']'),
            _ => bare.push(c),
        }
    }
    let mut widths = bare.split(';').map(|section| {
        let whole = section.split(['.', 'E', 'e', '/']).next().unwrap_or_default();
        whole.chars().skip_while(|c| *c != '0').filter(|c| matches!(c, '0' | '#')).count()
    });
    let first = widths.next().unwrap_or_default();
    let is_conditional = ["[<", "[>", "[="].iter().any(|start| code.contains(start));
    let varies = is_conditional && widths.any(|width| width.max(1) != first.max(1));
    (!varies).then_some(first.min(PADDED_WIDTH_MAX))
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_format_pads_to_its_whole_digits() {
        let nine = r#"000000000|000\-00\-0000|000000000;@|000000000;-0|000000000_)|[$-409]000000000|[Black]000000000|"No. 0"000000000|(000) 000-000"#;
        for code in nine.split('|') {
            assert_eq!(width_of(code), Some(9), "{code}");
        }
        for code in ["General", "#,##0.00", "0.00E+00", "@", r"[<=9999999]###\-####;\(###\)"] {
            assert!(width_of(code).is_some_and(|width| width <= 1), "{code}");
        }
        assert_eq!(width_of("[<=99999]00000;000000000"), None);
    }
}
