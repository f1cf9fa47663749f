//! Reads dates and times that have only one reading.

use std::sync::LazyLock;

use itertools::Itertools;
use jiff::civil::{DateTime, Time};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use regex::Regex;

use crate::domain::Timestamp;
use crate::domain::dates::{self, DateOrder, UnclearDate};
use crate::domain::text::is_digits;
use crate::domain::typed::typed;

const UNREADABLE: &str =
    "must be a date that exists, written as in 2031-01-31, 31 Jan 2031 or 2031-01-31T08:00:00Z";
const AMBIGUOUS: &str = "is a date with several readings; give --date-order dmy, mdy or ymd";
const IN_ANOTHER_ORDER: &str = "is not a date in the order that --date-order gives";
const UNCLEAR_ZONE: &str = "has a time zone that is unknown or has several meanings; \
                            write an offset such as -06:00, or a name such as America/Chicago";
const CLOCKS_CHANGED: &str =
    "is a time that its zone skipped or repeated when the clocks changed; write an offset";

/// Minutes east of UTC. Not here, since each is in wide use for several zones: AST, BST, CST, IST.
const ABBREVIATIONS: &[(i32, &[&str])] = &[
    (-600, &["HST"]),
    (-540, &["AKST"]),
    (-480, &["PST", "AKDT"]),
    (-420, &["MST", "PDT"]),
    (-360, &["MDT"]),
    (-300, &["EST", "CDT"]),
    (-240, &["EDT"]),
    (-210, &["NST"]),
    (-180, &["ADT", "BRT"]),
    (-150, &["NDT"]),
    (0, &["UTC", "UT", "GMT", "Z", "WET"]),
    (60, &["CET", "WEST", "WAT"]),
    (120, &["CEST", "EET", "SAST", "CAT"]),
    (180, &["EEST", "EAT"]),
    (480, &["AWST", "HKT", "SGT"]),
    (540, &["JST", "KST"]),
    (570, &["ACST"]),
    (600, &["AEST"]),
    (630, &["ACDT"]),
    (660, &["AEDT"]),
    (720, &["NZST"]),
    (780, &["NZDT"]),
];

/// Other usual ways to write a time, each with what gives the date, then the time, then the zone.
static REWRITES: LazyLock<[(Regex, &str); 8]> = LazyLock::new(|| {
    [
        // JavaScript names the zone after its offset, and `date` puts the year last.
        (r"(\d) \([^()]*\)$", "$1"),
        (r"^(.+) (\d\d:\d\d:\d\d)( \S+)? (\d{4})$", "$1 $4 $2$3"),
        (r"^(\d{8})(\d\d)(\d\d)(\d\d)$", "$1 $2:$3:$4"),
        (r"(?i) at ", " "),
        (r"(?i)([ap])\. ?m\.", "${1}m"),
        (r"(?i) (\d\d?) ?([ap]m)\b", " $1:00 $2"),
        (r"(\d{4}) (\d\d?)\.(\d\d)$", "$1 $2:$3"),
        (r" ?(\d\d?)[時时](\d\d?)分(?:(\d\d?)秒)?", " $1:$2:$3"),
    ]
    .map(|(pattern, usual)| (Regex::new(pattern).expect("the pattern is fixed"), usual))
});

/// As RFC 3339.
pub fn parse(text: &str, order: Option<DateOrder>) -> Result<String, &'static str> {
    let text = &*typed(text);
    let time = match text.parse::<i64>() {
        Ok(seconds) if is_digits(text, 9..=10) => Timestamp::from_micros(seconds * 1_000_000),
        Ok(millis) if is_digits(text, 13..=13) => Timestamp::from_micros(millis * 1_000),
        _ => match text.trim_end_matches(" UTC").replacen('/', "-", 2).parse() {
            Ok(time) => time,
            Err(_) => in_words(text, order)?,
        },
    };
    Ok(time.to_string())
}

/// A date, then perhaps a time of day, and then perhaps a zone.
fn in_words(text: &str, order: Option<DateOrder>) -> Result<Timestamp, &'static str> {
    let text =
        text.split([' ', '\u{a0}', '\u{202f}', '[', ']']).filter(|word| !word.is_empty()).join(" ");
    let text =
        REWRITES.iter().fold(text, |text, (pattern, usual)| pattern.replace(&text, *usual).into());
    let mut words = text.trim_end_matches(':').split(' ').collect_vec();
    let last = words.last().copied().unwrap_or_default();
    let is_zone = words.len() > 1
        && last.starts_with(|c: char| c.is_ascii_alphabetic() || c == '+' || c == '-')
        && !["am", "pm"].contains(&last.to_ascii_lowercase().as_str());
    let zone = if is_zone { words.pop() } else { None };
    let local = local_time(&words, order)?;
    let offset = zone.map_or(Ok(Offset::UTC), |zone| offset(zone, local))?;
    Timestamp::from_civil(local, offset).ok_or(UNREADABLE)
}

fn local_time(words: &[&str], order: Option<DateOrder>) -> Result<DateTime, &'static str> {
    let date = |text| {
        dates::read(text, order).map_err(|unclear| match unclear {
            UnclearDate::Unreadable => UNREADABLE,
            UnclearDate::Ambiguous => AMBIGUOUS,
            UnclearDate::InAnotherOrder => IN_ANOTHER_ORDER,
        })
    };
    let text = words.join(" ");
    // Not split at a `T` among letters, as in `OCT`.
    let text = match text.split_once('T') {
        Some((day, clock)) if !day.contains(char::is_alphabetic) && !day.is_empty() => {
            format!("{day} {clock}")
        }
        _ => text,
    };
    let Some(colon) = text.find(':') else { return date(&text).map(DateTime::from) };
    let (day, clock) = text.split_at(text[..colon].rfind(' ').ok_or(UNREADABLE)?);
    let formats = ["%H:%M:%S%.f", "%H:%M", "%I:%M:%S%.f %p", "%I:%M %p"];
    let time = formats.iter().find_map(|format| Time::strptime(format, clock.trim()).ok());
    let time = time.ok_or(UNREADABLE)?;
    Ok(date(day)?.to_datetime(time))
}

fn offset(zone: &str, local: DateTime) -> Result<Offset, &'static str> {
    let capitals = zone.to_ascii_uppercase();
    let known = ABBREVIATIONS.iter().find(|(_, names)| names.contains(&capitals.as_str()));
    let signed = ["UTC", "GMT"].iter().find_map(|name| capitals.strip_prefix(name));
    let minutes = known.map(|(minutes, _)| *minutes).or(signed_minutes(signed.unwrap_or(zone)));
    if let Some(minutes) = minutes {
        return Offset::from_seconds(minutes * 60).map_err(|_| UNCLEAR_ZONE);
    }
    // The database also has old short names, which do not mean what people mean by them.
    let named = TimeZone::get(zone).ok().filter(|_| zone.contains('/')).ok_or(UNCLEAR_ZONE)?;
    match named.to_ambiguous_timestamp(local).offset() {
        AmbiguousOffset::Unambiguous { offset } => Ok(offset),
        _ => Err(CLOCKS_CHANGED),
    }
}

/// Of `+2`, `+0530` or `-05:00`.
fn signed_minutes(text: &str) -> Option<i32> {
    let digits = text.strip_prefix(['+', '-'])?.replacen(':', "", 1);
    let number: i32 = digits.parse().ok().filter(|_| is_digits(&digits, 1..=4))?;
    let (hours, minutes) =
        if digits.len() > 2 { (number / 100, number % 100) } else { (number, 0) };
    let sign = if text.starts_with('-') { -1 } else { 1 };
    (hours <= 14 && minutes < 60).then_some(sign * (hours * 60 + minutes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_instant() {
        let spellings = "2019-10-08 15:30:00|2019/10/08 08:30:00 PDT|2019-10-08 17:30 cest|\
                         2019-10-08T11:30:00 America/New_York|2019-10-08T21:00:00[Asia/Kolkata]|\
                         2019-10-08 10:30:00 -0500|2019-10-09 00:30:00 GMT+9|1570548600|\
                         Tue, 08 Oct 2019 15:30:00 GMT|08-OCT-2019 15:30|Oct 8, 2019 11:30 AM EDT|\
                         October 8, 2019 3:30:00 PM|2019.10.8 15:30:00.000 UTC|1570548600000|20191008153000|\
            October 8, 2019 at 3:30 p.m.|Tue Oct  8 15:30:00 UTC 2019|8 Oct 2019 15.30|2019年10月8日 15時30分|\
            Tue Oct 08 2019 17:30:00 GMT+0200 (Central European Summer Time)|8 Oct 2019 9PM +0530";
        for text in spellings.split('|') {
            assert_eq!(parse(text, None).as_deref(), Ok("2019-10-08T15:30:00Z"), "{text}");
        }
    }

    #[test]
    fn what_has_no_single_reading_is_refused() {
        for (text, cause) in [
            ("08/10/2019 15:30 PDT", AMBIGUOUS),
            ("19-10-08", AMBIGUOUS),
            ("2019-10-08T15:30:00+02:00 PDT", UNREADABLE),
            ("2019-10-08 15:30 CST", UNCLEAR_ZONE),
            ("2019-10-08 15:30 IST", UNCLEAR_ZONE),
            ("2019-10-08 15:30 Mars/Olympus", UNCLEAR_ZONE),
            ("2019-11-03 01:30 America/New_York", CLOCKS_CHANGED),
        ] {
            assert_eq!(parse(text, None), Err(cause), "{text}");
        }
    }
}
