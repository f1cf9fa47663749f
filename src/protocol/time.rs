//! Instants, always in UTC.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::Duration;

use jiff::civil::{Date, Time};
use jiff::fmt::temporal::{DateTimePrinter, Pieces};
use jiff::tz::Offset;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

/// An instant, to the microsecond. Parses from ISO 8601 and prints as RFC 3339 in UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

/// The text was not an ISO 8601 date or time.
#[derive(Debug, thiserror::Error)]
#[error("expected a time such as 2031-01-01T00:00:00Z")]
pub struct InvalidTimestamp;

/// Years 1 and 9999: what RFC 3339 and the clients' date types can hold.
const MICROS_MIN: i64 = -62_135_596_800_000_000;
const MICROS_MAX: i64 = 253_402_300_799_999_999;

impl Timestamp {
    /// The present, to the millisecond.
    pub fn now() -> Self {
        // The gateway prints milliseconds, and a printed time must compare equal to its source.
        Self(jiff::Timestamp::now().as_millisecond() * 1_000)
    }

    pub(crate) fn from_micros(micros: i64) -> Self {
        Self(micros.clamp(MICROS_MIN, MICROS_MAX))
    }

    pub(crate) fn micros(self) -> i64 {
        self.0
    }

    pub(crate) fn plus(self, span: Duration) -> Self {
        let span = i64::try_from(span.as_micros()).unwrap_or(i64::MAX);
        Self::from_micros(self.0.saturating_add(span))
    }

    pub(crate) fn minus(self, span: Duration) -> Self {
        Self::from_micros(
            self.0.saturating_sub(i64::try_from(span.as_micros()).unwrap_or(i64::MAX)),
        )
    }

    pub(crate) fn from_civil(time: jiff::civil::DateTime, offset: Offset) -> Option<Self> {
        let local = i64::try_from(time.duration_since(Self::EPOCH).as_micros()).ok()?;
        let micros = local - i64::from(offset.seconds()) * 1_000_000;
        (MICROS_MIN..=MICROS_MAX).contains(&micros).then_some(Self(micros))
    }

    /// Through civil time, because jiff's instants end before 9999-12-31, a common "never".
    pub(crate) fn civil(self) -> jiff::civil::DateTime {
        Self::EPOCH.saturating_add(jiff::SignedDuration::from_micros(self.0))
    }

    /// Appends it as RFC 3339.
    pub(crate) fn write(self, out: &mut Vec<u8>) {
        self.write_with("Z", out);
    }

    /// As RFC 3339, with this spelling of UTC. `collect_str` would escape each small piece by itself.
    pub(crate) fn serialize_with<S: Serializer>(
        self,
        zone: &str,
        out: S,
    ) -> Result<S::Ok, S::Error> {
        let mut text = Vec::with_capacity(32);
        self.write_with(zone, &mut text);
        out.serialize_str(str::from_utf8(&text).map_err(ser::Error::custom)?)
    }

    fn write_with(self, zone: &str, out: &mut Vec<u8>) {
        let printed = DateTimePrinter::new().print_datetime(&self.civil(), &mut *out);
        printed.expect("a vector takes any text");
        out.extend_from_slice(zone.as_bytes());
    }

    const EPOCH: jiff::civil::DateTime = Date::constant(1970, 1, 1).at(0, 0, 0, 0);
}

impl FromStr for Timestamp {
    type Err = InvalidTimestamp;

    /// A missing time is midnight, and a missing offset is UTC.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pieces = Pieces::parse(text).map_err(|_| InvalidTimestamp)?;
        let offset = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
            (Some(offset), _) => offset,
            (None, None) => Offset::UTC,
            (None, Some(_)) => return Err(InvalidTimestamp),
        };
        let time = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
        Self::from_civil(time, offset).ok_or(InvalidTimestamp)
    }
}

impl Display for Timestamp {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}Z", self.civil())
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        if out.is_human_readable() {
            self.serialize_with("Z", out)
        } else {
            out.serialize_i64(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        if input.is_human_readable() {
            String::deserialize(input)?.parse().map_err(de::Error::custom)
        } else {
            i64::deserialize(input).map(Self::from_micros)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_print_in_utc() {
        for (text, printed) in [
            ("2021-03-01", "2021-03-01T00:00:00Z"),
            ("2021-03-01T08:23:14", "2021-03-01T08:23:14Z"),
            ("2021-03-01T00:30:00+01:00", "2021-02-28T23:30:00Z"),
            ("2024-03-01T10:00:00.386427Z", "2024-03-01T10:00:00.386427Z"),
            ("1969-12-31T23:59:59.5Z", "1969-12-31T23:59:59.5Z"),
            ("9999-12-31T23:59:59Z", "9999-12-31T23:59:59Z"),
        ] {
            let time = text.parse::<Timestamp>().unwrap();
            assert_eq!(time.to_string(), printed);
            assert_eq!(serde_json::to_value(time).unwrap(), printed);
        }
    }

    #[test]
    fn impossible_times_are_refused() {
        for text in [
            "",
            "2021-02-30",
            "0000-01-01",
            "9999-12-31T23:00:00-05:00",
            "2021-01-01T00:00[Asia/Tokyo]",
        ] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }
}
