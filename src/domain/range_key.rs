//! Lets hashes answer a range.
//!
//! Each number and date has a key, and the keys sort as the values do. An index has the hash of each start
//! of a value's key. A range is then the few starts under which all of its keys lie, and no other.

use std::ops::Bound;

use bigdecimal::BigDecimal;
use bigdecimal::num_bigint::Sign;
use jiff::civil::Date;

use super::dates;
use super::text::is_digits;
use super::typed::typed;

/// A key is text. After its first character come these, enough for ten digits between two ends, or twelve months.
const SYMBOLS: std::ops::RangeInclusive<u8> = b'a'..=b'l';
const DIGITS_MAX: usize = 38;
/// Added to a number's power of ten, which must then fit two digits.
const POWER_BIAS: i64 = 50;
const NUMBER_BYTES_MAX: usize = 128;
const DAY_KEY_BYTES: usize = 8;

#[derive(Clone, Copy)]
pub enum Scale {
    Number,
    Date,
}

/// Of a stored value: a number, a date that has one reading, or the day of a time as it is written.
pub fn of_value(text: &str) -> Option<String> {
    let text = typed(text);
    let is_time = || text.get(..10)?.parse::<Date>().ok().filter(|_| text.contains(':'));
    number(text.trim()).or_else(|| dates::read(&text, None).ok().or_else(is_time).map(day))
}

impl Scale {
    /// What the keys of all that the text stands for start with. A date can be a year or a month too.
    pub fn start_of(self, text: &str) -> Option<String> {
        let text = typed(text);
        let first_day = |rest, length| {
            let first = dates::read(&format!("{text}{rest}"), None).ok()?;
            Some(day(first)[..length].to_owned())
        };
        match (self, text.split_once('-')) {
            (Self::Number, _) => number(&text),
            (Self::Date, None) if is_digits(&text, 4..=4) => first_day("-01-01", 5),
            (Self::Date, Some((year, month))) if year.len() == 4 && is_digits(month, 1..=2) => {
                first_day("-01", 6)
            }
            (Self::Date, _) => {
                dates::read(&text, None).ok().filter(|_| number(&text).is_none()).map(day)
            }
        }
    }

    /// The starts that cover a range, between two results of `start_of`.
    pub fn cover(self, low: Bound<&str>, high: Bound<&str>) -> Vec<String> {
        let mut starts = Vec::new();
        let (low, high) = (self.widened(low, ["aab", "ab"]), self.widened(high, ["ldb", "db"]));
        let [low, high] = [low, high].map(|bound| bound.map(|start| &start.as_bytes()[1..]));
        cover(self.tag().into(), low, high, &mut starts);
        starts
    }

    /// From 1 January is from that year, and up to the 31st is up to that month. Those take far fewer starts.
    fn widened<'a>(self, bound: Bound<&'a str>, edges: [&str; 2]) -> Bound<&'a str> {
        match (self, bound) {
            (Self::Date, Bound::Included(day)) if day.len() == DAY_KEY_BYTES => {
                Bound::Included(edges.iter().find_map(|edge| day.strip_suffix(edge)).unwrap_or(day))
            }
            _ => bound,
        }
    }

    fn tag(self) -> char {
        match self {
            Self::Number => 'n',
            Self::Date => 'd',
        }
    }
}

/// The bounds are what is left of them after `start`.
fn cover(start: String, low: Bound<&[u8]>, high: Bound<&[u8]>, starts: &mut Vec<String>) {
    if low == Bound::Excluded(&[]) || high == Bound::Excluded(&[]) {
        return;
    }
    let first = |bound: Bound<&[u8]>| match bound {
        Bound::Included(rest) | Bound::Excluded(rest) => rest.first().copied(),
        Bound::Unbounded => None,
    };
    if first(low).or(first(high)).is_none() {
        return starts.push(start);
    }
    for symbol in first(low).unwrap_or(*SYMBOLS.start())..=first(high).unwrap_or(*SYMBOLS.end()) {
        let [low, high] = [low, high].map(|bound| match first(bound) == Some(symbol) {
            true => bound.map(|rest| &rest[1..]),
            false => Bound::Unbounded,
        });
        cover(format!("{start}{}", char::from(symbol)), low, high, starts);
    }
}

/// The sign, the power of ten, the digits and an end. All but the sign are mirrored below zero.
fn number(text: &str) -> Option<String> {
    let is_plain = text.len() <= NUMBER_BYTES_MAX && !text.contains('_');
    let number: BigDecimal = Some(text).filter(|_| is_plain)?.parse().ok()?;
    let (whole, scale) = number.as_bigint_and_scale();
    let digits = whole.magnitude().to_string();
    let power = (digits.len() as i64 + POWER_BIAS).checked_sub(scale)?;
    let digits = digits.trim_end_matches('0');
    let rest = format!("{:02}{digits}", power.unsigned_abs());
    let rest = rest.bytes().map(|digit| digit - b'0' + 1).chain([0]);
    let last = SYMBOLS.end() - SYMBOLS.start();
    Some(match whole.sign() {
        Sign::NoSign => key(Scale::Number, [1]),
        _ if digits.len() > DIGITS_MAX || !(0..100).contains(&power) => return None,
        Sign::Minus => key(Scale::Number, [0].into_iter().chain(rest.map(|it| last - it))),
        Sign::Plus => key(Scale::Number, [2].into_iter().chain(rest)),
    })
}

fn day(date: Date) -> String {
    let (year, month, day) = (date.year().max(0), i16::from(date.month()), i16::from(date.day()));
    let places =
        [year / 1000, year / 100 % 10, year / 10 % 10, year % 10, month - 1, day / 10, day % 10];
    key(Scale::Date, places.map(|place| place as u8))
}

fn key(scale: Scale, places: impl IntoIterator<Item = u8>) -> String {
    let symbols = places.into_iter().map(|place| char::from(SYMBOLS.start() + place));
    [scale.tag()].into_iter().chain(symbols).collect()
}

#[cfg(test)]
mod tests {
    use std::ops::RangeBounds;

    use itertools::iproduct;

    use super::*;

    #[test]
    fn a_cover_has_the_values_in_its_range_and_no_other() {
        let numbers = "-1e20 -100 -99.5 -9.95 -9.9 -0.001 0 1e-9 0.5 1 1.01 9 10 19 9007199254740992 9007199254740993";
        let days = "1899-12-31 1985-01-01 1985-01-31 1985-02-09 1985-02-10 1985-12-31 1986-01-01 2000-01-01";
        for (scale, values) in [(Scale::Number, numbers), (Scale::Date, days)] {
            let values: Vec<_> = values.split(' ').collect();
            let keys: Vec<_> = values.iter().map(|it| of_value(it).unwrap()).collect();
            let ends = (0..keys.len()).flat_map(|at| [Bound::Included(at), Bound::Excluded(at)]);
            let ends = ends.chain([Bound::Unbounded]);
            for (low, high) in iproduct!(ends.clone(), ends) {
                let starts = scale.cover(low.map(|at| &*keys[at]), high.map(|at| &*keys[at]));
                for (at, key) in keys.iter().enumerate() {
                    let found = starts.iter().filter(|start| key.starts_with(*start)).count();
                    assert_eq!(
                        found,
                        usize::from((low, high).contains(&at)),
                        "{low:?} {high:?} {at}"
                    );
                }
            }
        }
    }

    #[test]
    fn equal_values_have_one_key() {
        assert_eq!(of_value("1.50"), of_value(" +15e-1"));
        assert_eq!(of_value("-0.0"), of_value("0"));
        assert_eq!(of_value("25 Jul 2022"), of_value("2022-07-25T23:30:00-08:00"));
        assert_eq!(of_value("2022-07-25T23:30:00Z"), Scale::Date.start_of("2022-07-25"));
        for text in ["1e60", "1e-9223372036854775807", "1,5", "05/07/2022", "soon"] {
            assert_eq!(of_value(text), None, "{text}");
        }
    }
}
