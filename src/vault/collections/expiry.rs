//! What a call says about expiry.

use std::time::Duration;

use crate::domain::Timestamp;

#[derive(Clone, Copy, PartialEq)]
pub enum Expiry {
    Unstated,
    Never,
    After(Duration),
}

impl Expiry {
    pub(super) fn or(self, otherwise: Option<Timestamp>, now: Timestamp) -> Option<Timestamp> {
        match self {
            Self::Unstated => otherwise,
            Self::Never => None,
            Self::After(span) => Some(now.plus(span)),
        }
    }
}
