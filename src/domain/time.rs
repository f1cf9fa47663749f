//! Clocks and expiries.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use super::Timestamp;
use crate::protocol::InvalidTimestamp;

/// Where the vault gets the time, so that tests can move it.
pub type Clock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

pub const DAY_MICROS: i64 = 86_400_000_000;

/// All the microseconds that a text stands for: a date alone is its whole day.
pub fn micros_of(text: &str) -> Option<RangeInclusive<i64>> {
    let start = text.parse::<Timestamp>().ok()?.micros();
    Some(start..=if is_day(text) { start + DAY_MICROS - 1 } else { start })
}

/// For a range that leaves out its end: a date alone is still its whole day.
pub fn end_of(text: &str) -> Result<Timestamp, InvalidTimestamp> {
    let start: Timestamp = text.parse()?;
    Ok(if is_day(text) { start.plus(Duration::from_hours(24)) } else { start })
}

fn is_day(text: &str) -> bool {
    !text.contains(['T', 't', ' '])
}

/// Whether an expiry is still to come. `None` is never.
pub fn is_ahead(expiry: Option<Timestamp>, now: Timestamp) -> bool {
    expiry.is_none_or(|expiry| expiry > now)
}

/// The earlier of two expiries, where `None` is never.
pub fn sooner(a: Option<Timestamp>, b: Option<Timestamp>) -> Option<Timestamp> {
    a.into_iter().chain(b).min()
}
