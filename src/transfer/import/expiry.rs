//! Reads a card's expiry in its many spellings.

use std::borrow::Cow;

use itertools::Itertools;

use super::cells::{plain_digits, without_zero_fraction};
use super::event::Entered;
use crate::domain::Timestamp;
use crate::domain::text::is_digits;
use crate::domain::typed::typed;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const UNREADABLE: &str = "must be a month and a year, as in 05/31, 05/2031, 052031 or 2031-05";
const MADE_A_DATE: &str = "is a day, which a spreadsheet may have made of a month and a year; \
                           write it as in 05/2031";

/// Refuses a month without a year, a year without a month, and columns that disagree.
pub fn check_whole(values: &[Entered]) -> Result<(), &'static str> {
    let (mut months, mut years) = (Vec::new(), Vec::new());
    for Entered { field, text, .. } in values {
        match field.name() {
            "data.expiration_month" => months.extend(month(text).ok()),
            "data.expiration_year" => years.extend(year(text).ok()),
            "data.expiry" => {
                months.extend(both(text).ok().map(|(month, _)| month));
                years.extend(both(text).ok().map(|(_, year)| year));
            }
            _ => {}
        }
    }
    match (months.is_empty(), years.is_empty()) {
        (false, true) => Err("has a month but no year"),
        (true, false) => Err("has a year but no month"),
        _ if months.iter().all_equal() && years.iter().all_equal() => Ok(()),
        _ => Err("is given in several columns, which disagree"),
    }
}

/// Turns `3105` or `31/05`, from a column named for that order, into `05/31`.
pub fn month_first(text: &str) -> Cow<'_, str> {
    match plain(text).split(['/', '-', '.', ' ']).filter(|part| !part.is_empty()).collect_vec()[..]
    {
        [digits] if is_digits(digits, 3..=4) => {
            let (year, month) = digits.split_at(digits.len() - 2);
            format!("{month}/{year:0>2}").into()
        }
        [year, month] if is_digits(year, 2..=2) && is_digits(month, 1..=2) => {
            format!("{month}/{year}").into()
        }
        _ => text.into(),
    }
}

/// The month and the year.
pub fn both(text: &str) -> Result<(u16, u16), &'static str> {
    // A spreadsheet keeps 01.2030 as this, which would else read as 1203 with a thousands mark.
    if text.len() == 5 && ["1.20", "1,20"].iter().any(|start| text.starts_with(start)) {
        return Err(UNREADABLE);
    }
    let text = plain(text);
    let date = text.trim_end_matches('Z').trim_end_matches("00:00:00").trim_end_matches('T');
    let parts: Vec<_> =
        date.split(|c: char| !c.is_alphanumeric()).filter(|part| !part.is_empty()).collect();
    let read = |m, y| month(m).ok().zip(year(y).ok());
    let found = match parts[..] {
        // A spreadsheet drops the zero of 052031. No month is 20, so 203105 has one reading.
        [digits] if is_digits(digits, 3..=6) => {
            let (m, y) = digits.split_at(2 - digits.len() % 2);
            read(m, y).or_else(|| read(digits.get(4..6)?, &digits[..4]))
        }
        [y, m] if is_digits(y, 4..=4) => read(m, y),
        // A spreadsheet shows 5/31 as 31-May.
        [y, m] if m.starts_with(char::is_alphabetic) && month(y).is_err() => read(m, y),
        [m, y] => read(m, y),
        // A spreadsheet saves 05/2031 as the first of May, but 5/31 as a day of the current year.
        [y, m, day] if is_digits(y, 4..=4) => {
            let is_safe = |&(_, year): &(u16, u16)| {
                matches!(day, "1" | "01")
                    || i32::from(year) > Timestamp::now().civil().year().into()
            };
            return read(m, y).filter(is_safe).ok_or(MADE_A_DATE);
        }
        [_, _, _] => return Err(MADE_A_DATE),
        _ => None,
    };
    found.ok_or(UNREADABLE)
}

/// Without what a spreadsheet adds to a number, as in `52031.0` and `52,031`.
pub fn plain(text: &str) -> String {
    let text = typed(without_zero_fraction(text)).into_owned();
    match text.split_once([',', '.', ' ']) {
        Some((thousands, rest)) if is_digits(thousands, 1..=3) && is_digits(rest, 3..=3) => {
            format!("{thousands}{rest}")
        }
        _ => text,
    }
}

pub fn month(text: &str) -> Result<u16, &'static str> {
    let (text, name) = (plain_digits(without_zero_fraction(text)), text.to_ascii_lowercase());
    let named = (1..).zip(MONTHS).find(|(_, full)| name.len() >= 3 && full.starts_with(&name));
    let number = text.parse().ok().filter(|number| (1..=12).contains(number));
    number.or(named.map(|(number, _)| number)).ok_or("must be a month from 1 to 12")
}

pub fn year(text: &str) -> Result<u16, &'static str> {
    let text = plain_digits(without_zero_fraction(text));
    match text.parse() {
        Ok(year) if is_digits(&text, 2..=2) => Ok(2000 + year),
        Ok(year @ 1900..=2199) => Ok(year),
        _ => Err("must be a year, as in 31 or 2031"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_month() {
        let spellings = "5/31|05/31|05 / 2031|5.2031|2031-05|2031/5|052031|52031|52031.0|\
                         52,031|0531|531|\
                         203105|May-31|31-May|May 2031|2031-05-01|2031-05-01T00:00:00Z";
        for text in spellings.split('|') {
            assert_eq!(both(text), Ok((5, 2031)), "{text}");
        }
    }

    #[test]
    fn what_has_no_single_reading_is_refused() {
        for text in ["13/31", "31/05", "2031", "47969", "1-May", "5", "é/31", "00/00", "/", "1.203"]
        {
            assert_eq!(both(text), Err(UNREADABLE), "{text}");
        }
        for text in ["05/01/2031", "2024-05-31"] {
            assert_eq!(both(text), Err(MADE_A_DATE), "{text}");
        }
    }
}
