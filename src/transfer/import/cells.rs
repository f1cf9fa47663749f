//! Reads numbers and times as people and spreadsheets write them.

use itertools::Itertools;
use jiff::civil::Date;
use unicode_normalization::UnicodeNormalization;

use crate::domain::Timestamp;
use crate::domain::data::checksum::passes_luhn;
use crate::domain::text::is_digits;
use crate::transfer::input::table::is_blank;

const SCIENTIFIC: &str = "a spreadsheet has rounded it to scientific notation, so digits are lost; \
                          export it again with the column as text";
const DECIMAL: &str = "a spreadsheet has saved it as a decimal number, so digits may be lost; \
                       export it again with the column as text";
const ROUNDED: &str = "fails the Luhn check and ends in 0, as when a spreadsheet has kept only \
                       15 digits; export it again with the column as text";

/// Without the `="007"` or `'007` that keeps a spreadsheet from reading digits as a number.
pub fn unwrapped(cell: &str) -> &str {
    let formula = cell.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    let is_number = |text: &&str| is_digits(&plain_digits(text), 1..=usize::MAX);
    formula.or(cell.strip_prefix('\'')).filter(is_number).unwrap_or(cell)
}

/// Refuses `4.012E+15` and `4,012E+15`, but not an id such as `4e15`.
pub fn undamaged(text: &str) -> Result<&str, &'static str> {
    let is_scientific = text.split_once(['E', 'e']).is_some_and(|(mantissa, exponent)| {
        let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, "0"));
        is_digits(whole, 1..=1)
            && is_digits(fraction, 1..=20)
            && is_digits(exponent.strip_prefix('+').unwrap_or(exponent), 1..=3)
            && (exponent.starts_with('+') || whole != mantissa)
    });
    if is_scientific { Err(SCIENTIFIC) } else { Ok(text) }
}

pub fn account_number(text: &str) -> Result<String, &'static str> {
    if without_zero_fraction(undamaged(text)?) != text {
        return Err(DECIMAL);
    }
    Some(plain_digits(text))
        .filter(|digits| is_digits(digits, 1..=usize::MAX))
        .ok_or("must be digits, with or without spaces and dashes")
}

pub fn card_number(text: &str) -> Result<String, &'static str> {
    let number = account_number(text)?;
    let is_rounded = is_digits(&number, 16..=19)
        && number.bytes().skip(15).all(|digit| digit == b'0')
        && !passes_luhn(&number);
    if is_rounded { Err(ROUNDED) } else { Ok(number) }
}

/// The vault keeps a tax id's dashes, so other separators become dashes.
pub fn tax_id(text: &str) -> Result<String, &'static str> {
    account_number(text)?;
    Ok(text.split(is_separator).map(plain_digits).filter(|part| !part.is_empty()).join("-"))
}

/// Without spaces, dashes and thousands marks, and with full-width digits as ASCII.
pub fn plain_digits(text: &str) -> String {
    let text: String = text.nfkc().filter(|c| !is_separator(*c)).collect();
    let is_grouped = text.split([',', '.']).skip(1).all(|group| is_digits(group, 3..=3));
    if is_grouped { text.replace([',', '.'], "") } else { text }
}

/// A column with gaps comes out of many tools as `5.0`.
pub fn without_zero_fraction(text: &str) -> &str {
    match text.split_once(['.', ',']) {
        Some((whole, "0" | "00")) if is_digits(whole, 1..=usize::MAX) => whole,
        _ => text,
    }
}

/// The year comes first or the month is named, since 01/02/2031 is two different days.
pub fn time(text: &str) -> Result<String, &'static str> {
    let words = text.split([' ', '-', ',']).filter(|word| !word.is_empty()).join(" ");
    let named = ["%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"]
        .iter()
        .find_map(|format| Date::strptime(format, &words).ok().filter(|date| date.year() > 999));
    let time = match (named, text.parse::<i64>()) {
        (Some(date), _) => date.to_string().parse(),
        (_, Ok(seconds)) if is_digits(text, 9..=10) => {
            Ok(Timestamp::from_micros(seconds * 1_000_000))
        }
        _ => text.trim_end_matches(" UTC").replacen('/', "-", 2).parse(),
    };
    time.map(|time| time.to_string()).map_err(|_| {
        "must be a date that has one reading, as in 2031-01-31, 31 Jan 2031 or 2031-01-31T08:00:00Z"
    })
}

fn is_separator(c: char) -> bool {
    is_blank(c) || matches!(c, '-' | '\u{2010}'..='\u{2015}' | '\u{2212}')
}
