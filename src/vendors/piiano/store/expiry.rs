//! What a call says about expiry.

use std::time::Duration;

use crate::domain::Timestamp;
use crate::domain::time::is_ahead;

#[derive(Clone, Copy, PartialEq)]
pub enum Expiry {
    Unstated,
    Never,
    After(Duration),
}

impl Expiry {
    /// Whether giving it to something that is archived asks for a restore.
    pub fn restores(self, now: Timestamp) -> bool {
        self != Self::Unstated && is_ahead(self.or(None, now), now)
    }

    pub(super) fn or(self, otherwise: Option<Timestamp>, now: Timestamp) -> Option<Timestamp> {
        match self {
            Self::Unstated => otherwise,
            Self::Never => None,
            Self::After(span) => Some(now.plus(span)),
        }
    }
}
