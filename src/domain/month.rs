//! Calendar months, as in a card's expiry.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::Timestamp;
use super::text::is_digits;

/// A calendar month, counted from January of year 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Month(pub i32);

impl Month {
    pub fn new(year: i32, month: i32) -> Option<Self> {
        ((0..=9999).contains(&year) && (1..=12).contains(&month))
            .then(|| Self(year * 12 + month - 1))
    }

    pub fn of(time: Timestamp) -> Self {
        let time = time.civil();
        Self(i32::from(time.year()) * 12 + i32::from(time.month()) - 1)
    }

    /// Reads `2027-01`.
    pub fn parse(text: &str) -> Option<Self> {
        let (year, month) = text.split_once('-')?;
        let well_formed = is_digits(year, 4..=4) && is_digits(month, 2..=2);
        Self::new(year.parse().ok()?, month.parse().ok()?).filter(|_| well_formed)
    }

    pub fn year(self) -> i32 {
        self.0 / 12
    }

    /// From 1 to 12.
    pub fn number(self) -> i32 {
        self.0 % 12 + 1
    }
}

impl Display for Month {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:04}-{:02}", self.year(), self.number())
    }
}
