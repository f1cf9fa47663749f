//! What a payment gateway knows about a token.

use serde::{Deserialize, Serialize};

use crate::domain::Timestamp;

/// Whether payments may use a token.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "UPPERCASE")]
#[non_exhaustive]
pub enum PaymentStatus {
    /// Usable.
    #[default]
    Valid,
    /// Reported as bad.
    Invalid,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Payment {
    pub status: PaymentStatus,
    pub last_used: Option<Timestamp>,
    /// Stored without the checksum test.
    pub unverified: bool,
}
