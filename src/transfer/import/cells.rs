//! Reads numbers as people and spreadsheets write them.

use itertools::Itertools;

use crate::domain::data::checksum::passes_luhn;
use crate::domain::data::{iban, phone};
use crate::domain::text::is_digits;
use crate::domain::typed::{is_dash, typed};
use crate::transfer::input::{Cell, is_blank};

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

/// A secret with no form to check: as it was quoted, but for the formula `="007"`.
pub fn verbatim(cell: &Cell) -> &str {
    match &cell.verbatim {
        Some(text) if text.starts_with("=\"") => unwrapped(text),
        Some(text) => text,
        None => unwrapped(&cell.text),
    }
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

pub fn iban(text: &str) -> Result<String, &'static str> {
    iban::parse(&text.replace(is_separator, ""))
}

/// A spreadsheet would take the `+` for a formula, so exports guard it.
pub fn phone_number(text: &str) -> Result<String, &'static str> {
    let text = typed(undamaged(text)?);
    let formula = text.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"'));
    phone::parse(formula.or(text.strip_prefix('\'')).unwrap_or(&text))
}

/// Without spaces, dashes and thousands marks, and with ASCII digits.
pub fn plain_digits(text: &str) -> String {
    let text = typed(text).replace(is_separator, "");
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

fn is_separator(c: char) -> bool {
    is_blank(c) || is_dash(c)
}
