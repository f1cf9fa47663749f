//! A request's query string and headers. Keys can repeat, which serde's readers do not allow.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;

use axum::http::request::Parts;

use crate::access::REASONS;
use crate::domain::time::end_of;
use crate::domain::{Error, Result, Timestamp};

pub struct Params(Vec<(String, String)>);

impl Params {
    pub fn of(head: &Parts) -> Self {
        Self(
            form_urlencoded::parse(head.uri.query().unwrap_or_default().as_bytes())
                .into_owned()
                .collect(),
        )
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// The values that are not empty.
    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.iter()
            .filter(move |(known, value)| *known == name && !value.is_empty())
            .map(|(_, value)| value)
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.all(name).next()
    }

    pub fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>> {
        self.get(name)
            .map(|text| {
                text.parse()
                    .map_err(|_| Error::invalid(name, "must be a whole number, not negative"))
            })
            .transpose()
    }

    /// The first time after a range that ends here. A date alone is its whole day.
    pub fn end_time(&self, name: &str) -> Result<Option<Timestamp>> {
        self.get(name)
            .map(|text| end_of(text).map_err(|error| Error::invalid(name, error)))
            .transpose()
    }

    pub fn time(&self, name: &str) -> Result<Option<Timestamp>> {
        self.get(name)
            .map(|text| text.parse().map_err(|error| Error::invalid(name, error)))
            .transpose()
    }
}

/// The given number, or the default if there is none.
pub fn bounded<T: PartialOrd + Display>(
    name: &str,
    given: Option<T>,
    default: T,
    range: RangeInclusive<T>,
) -> Result<T> {
    let number = Some(given.unwrap_or(default)).filter(|number| range.contains(number));
    number.ok_or_else(|| {
        Error::invalid(name, format!("must be from {} to {}", range.start(), range.end()))
    })
}

pub fn known_reason(given: &str) -> Result<&'static str> {
    let known = REASONS.iter().copied().find(|known| *known == given);
    known.ok_or_else(|| Error::invalid("reason", format!("must be one of {}", REASONS.join(", "))))
}

/// An empty header counts as absent.
pub fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    str::from_utf8(head.headers.get(name)?.as_bytes())
        .ok()
        .map(str::trim)
        .filter(|value| !value.is_empty())
}
