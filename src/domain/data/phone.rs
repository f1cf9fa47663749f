//! Phone numbers in E.164.
//!
//! Only the form is checked. Tables of the ranges in use change every month, and a stored number
//! must stay findable.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use crate::domain::text::is_digits;
use crate::domain::typed::{is_dash, typed};

const DIGITS: RangeInclusive<usize> = 7..=15;
const TEXT_BYTES_MAX: usize = 64;
/// Elsewhere, a 0 after the country code is the prefix for calls within the country.
const LEADING_ZERO_COUNTRIES: &[&str] = &[
    "39", "47", "225", "226", "227", "229", "241", "242", "268", "378", "379", "501", "676", "679",
];
/// Format 2 stored these countries' numbers without that 0, and any country's without a `(0)`.
const ONCE_WITHOUT_ZERO: &[&str] = &["+47", "+268", "+676", "+679"];

pub fn parse(text: &str) -> Result<String, &'static str> {
    normalize(text).ok_or("must be a phone number with its country code, such as +1 415 555 0100")
}

/// As `+14155550100`. The text must start its country code with `+` or `00`.
pub fn normalize(text: &str) -> Option<String> {
    after_prefix(&compact(text)?)
}

/// As `normalize`, and other digits are taken to start with the country code.
pub fn normalize_loosely(text: &str) -> Option<String> {
    let compact = compact(text)?;
    after_prefix(&compact).or_else(|| international(&compact))
}

/// What format 2 holds for a number that was written so, if that lacks a 0.
pub fn former_form(text: &str) -> Option<String> {
    let number = normalize(text)?;
    let (country, national) = LEADING_ZERO_COUNTRIES
        .iter()
        .find_map(|code| Some((&number[..=code.len()], number[1..].strip_prefix(code)?)))?;
    let rest = national.strip_prefix('0')?;
    (text.contains("(0)") || ONCE_WITHOUT_ZERO.contains(&country)).then(|| [country, rest].concat())
}

fn after_prefix(compact: &str) -> Option<String> {
    international(compact.strip_prefix('+').or(compact.strip_prefix("00"))?)
}

fn compact(text: &str) -> Option<Cow<'_, str>> {
    if is_digits(text, 1..=TEXT_BYTES_MAX) {
        return Some(text.into());
    }
    let is_separator = |c: char| c.is_whitespace() || is_dash(c) || "./()".contains(c);
    let text = typed(text);
    let text = Some(text.trim()).filter(|text| text.len() <= TEXT_BYTES_MAX)?;
    Some(text.strip_prefix("tel:").unwrap_or(text).replace(is_separator, "").into())
}

fn international(digits: &str) -> Option<String> {
    if !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let (country, national) = digits.split_at(match digits.get(..2)?.parse::<u8>().ok()? {
        ..10 => return None,
        10..=19 | 70..=79 => 1,
        20 | 27 | 30..=34 | 36 | 39..=41 | 43..=49 | 51..=58 | 60..=66 => 2,
        81 | 82 | 84 | 86 | 90..=95 | 98 => 2,
        _ => digits.len().min(3),
    });
    let national = match LEADING_ZERO_COUNTRIES.contains(&country) {
        true => national,
        false => national.strip_prefix('0').unwrap_or(national),
    };
    let fits = DIGITS.contains(&(country.len() + national.len()))
        && (country != "1" || national.len() == 10);
    fits.then(|| format!("+{country}{national}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_gives_one_number() {
        for (text, wanted) in [
            ("+1 (415) 555-0100", Some("+14155550100")),
            ("tel:+1.415.555.0100", Some("+14155550100")),
            ("(+44) 20 7946 0000", Some("+442079460000")),
            ("+44 (0)20 7946 0000", Some("+442079460000")),
            ("0044 020 7946 0000", Some("+442079460000")),
            ("+39 06 6988 0000", Some("+390669880000")),
            ("+39 (0)6 6988 0000", Some("+390669880000")),
            ("+225 (0)7 08 09 10 11", Some("+2250708091011")),
            ("+49 30 12(0)345", Some("+4930120345")),
            ("\u{202d}+٤٤ ٧٧٠٠ ٩٠٠١٢٣\u{202c}", Some("+447700900123")),
            ("+353 087/1234567", Some("+353871234567")),
            ("415 555 0100", None),
            ("+1 415 555 010", None),
            ("+1 415 555 0100 x12", None),
            ("+0123456789", None),
            ("+35", None),
            ("+4412345678901234", None),
        ] {
            assert_eq!(normalize(text).as_deref(), wanted, "{text}");
        }
    }
}
