//! Clocks and expiries.

use std::sync::Arc;

use super::Timestamp;

/// Where the vault gets the time, so that tests can move it.
pub type Clock = Arc<dyn Fn() -> Timestamp + Send + Sync>;

pub const DAY_MICROS: i64 = 86_400_000_000;

/// Whether an expiry is still to come. `None` is never.
pub fn is_ahead(expiry: Option<Timestamp>, now: Timestamp) -> bool {
    expiry.is_none_or(|expiry| expiry > now)
}

/// The earlier of two expiries, where `None` is never.
pub fn sooner(a: Option<Timestamp>, b: Option<Timestamp>) -> Option<Timestamp> {
    a.into_iter().chain(b).min()
}
