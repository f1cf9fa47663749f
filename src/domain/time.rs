//! Clocks and expiries.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::Timestamp;

/// Where the vault gets the time, so that tests can move it.
pub type Clock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

pub const DAY_MICROS: i64 = 86_400_000_000;

/// All the microseconds that a text stands for: a date alone is its whole day.
pub fn micros_of(text: &str) -> Option<RangeInclusive<i64>> {
    let start = text.parse::<Timestamp>().ok()?.micros();
    let is_day = !text.contains(['T', 't', ' ']);
    Some(start..=if is_day { start + DAY_MICROS - 1 } else { start })
}

/// Whether an expiry is still to come. `None` is never.
pub fn is_ahead(expiry: Option<Timestamp>, now: Timestamp) -> bool {
    expiry.is_none_or(|expiry| expiry > now)
}

/// The earlier of two expiries, where `None` is never.
pub fn sooner(a: Option<Timestamp>, b: Option<Timestamp>) -> Option<Timestamp> {
    a.into_iter().chain(b).min()
}
