//! Reads a date as people write it, if it has one reading.

use itertools::Itertools;
use jiff::civil::Date;

use super::text::is_digits;
use super::typed::{is_dash, typed};

const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
const MONTHS: [&str; 7] = [
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "januari februari maart april mei juni juli augustus september oktober november december",
];
/// As in POSIX, a year of two digits is from here to 99 years later.
const SHORT_YEAR_MIN: i16 = 1969;

#[derive(Clone, Copy, PartialEq, strum::EnumString)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum DateOrder {
    Dmy,
    Mdy,
    Ymd,
}

#[derive(Debug, PartialEq)]
pub enum UnclearDate {
    Unreadable,
    /// As `01/02/2031`, or `25.07.22`.
    Ambiguous,
    InAnotherOrder,
}

pub fn read(text: &str, order: Option<DateOrder>) -> Result<Date, UnclearDate> {
    let text = typed(text).to_lowercase();
    let is_break = |c: char| c.is_whitespace() || is_dash(c) || ",/.年月日년월일".contains(c);
    let words = text.split(is_break).filter(|word| !["", "of", "de"].contains(word));
    let words = words.skip_while(|word| place_in(&[WEEKDAYS], word).is_some()).collect_vec();
    let words = &words[..];
    let readings = |has_short_year| {
        let orders = [DateOrder::Dmy, DateOrder::Mdy, DateOrder::Ymd].into_iter();
        orders.filter_map(move |order| Some((order, order.read(words, has_short_year)?)))
    };
    if let Some((_, date)) = readings(true).find(|(found, _)| Some(*found) == order) {
        return Ok(date);
    }
    let is_numeric = !text.contains(|c: char| c.is_ascii_alphabetic());
    match readings(false).unique_by(|(_, date)| *date).collect_vec()[..] {
        [(found, date)] if order.is_none() || found == DateOrder::Ymd || !is_numeric => Ok(date),
        _ if readings(true).next().is_none() => Err(UnclearDate::Unreadable),
        _ if order.is_some() => Err(UnclearDate::InAnotherOrder),
        _ => Err(UnclearDate::Ambiguous),
    }
}

impl DateOrder {
    fn read(self, words: &[&str], has_short_year: bool) -> Option<Date> {
        let words = match *words {
            [first, second, third] => [first, second, third],
            [all] if is_digits(all, 8..=8) && self == Self::Ymd => {
                [&all[..4], &all[4..6], &all[6..]]
            }
            [all] if is_digits(all, 8..=8) => [&all[..2], &all[2..4], &all[4..]],
            // As `01mar2021`.
            [all] => {
                let month = all.trim_matches(|c: char| c.is_ascii_digit());
                let (before, after) = all.split_once(month)?;
                [before, month, after]
            }
            _ => return None,
        };
        let (year, month, day) = match (self, words) {
            (Self::Dmy, [day, month, year])
            | (Self::Mdy, [month, day, year])
            | (Self::Ymd, [year, month, day]) => (year, month, day),
        };
        let number = |word: &str| word.parse::<i8>().ok().filter(|_| is_digits(word, 1..=2));
        let year = match year.parse::<i16>().ok()? {
            full @ 1000.. if is_digits(year, 4..=4) => full,
            short if has_short_year && is_digits(year, 2..=2) => {
                SHORT_YEAR_MIN + (short - SHORT_YEAR_MIN).rem_euclid(100)
            }
            _ => return None,
        };
        let day = ["st", "nd", "rd", "th", "er"]
            .iter()
            .find_map(|it| day.strip_suffix(it))
            .unwrap_or(day);
        Date::new(year, number(month).or_else(|| place_in(&MONTHS, month))?, number(day)?).ok()
    }
}

/// From 1, for a name or its first three letters or more.
fn place_in(lists: &[&str], word: &str) -> Option<i8> {
    let names = lists.iter().flat_map(|names| (1..).zip(names.split(' ')));
    let found = names.filter(|(_, name)| word.len() >= 3 && name.starts_with(word));
    found.map(|(place, _)| place).all_equal_value().ok()
}

#[cfg(test)]
mod tests {
    use jiff::civil::date;

    use super::*;

    #[test]
    fn a_date_with_one_reading_is_read() {
        let spellings = "2022-07-25|25.07.2022|7/25/2022|25. 7. 2022|20220725|25072022|2022年7月25日|\
            2022년 7월 25일|٢٥/٠٧/٢٠٢٢|Mon, July 25th, 2022|25th of Jul. 2022|2022-Jul-25|\
            25JUL2022|25. Juli 2022|25 juillet 2022|25 de julio de 2022";
        for text in spellings.split('|') {
            assert_eq!(read(text, None), Ok(date(2022, 7, 25)), "{text}");
        }
        assert_eq!(read("05/05/2022", None), Ok(date(2022, 5, 5)));
    }

    #[test]
    fn an_order_settles_the_others() {
        let dmy = Some(DateOrder::Dmy);
        for text in ["05/07/2022", "05072022", "5.7.22", "5-Jul-22"] {
            assert_eq!(read(text, None), Err(UnclearDate::Ambiguous), "{text}");
            assert_eq!(read(text, dmy), Ok(date(2022, 7, 5)), "{text}");
        }
        assert_eq!(
            ["2022-07-05", "Jul 5 2022"].map(|it| read(it, dmy).unwrap()),
            [date(2022, 7, 5); 2]
        );
        assert_eq!(read("7/25/2022", dmy), Err(UnclearDate::InAnotherOrder));
        assert_eq!(read("31/31/2022", dmy), Err(UnclearDate::Unreadable));
    }
}
