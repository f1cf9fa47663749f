//! What a payment gateway knows about a token.

use serde::{Deserialize, Serialize};

use crate::protocol::{PaymentStatus, Timestamp};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Payment {
    pub status: PaymentStatus,
    pub last_used: Option<Timestamp>,
    /// Stored without the checksum test.
    pub unverified: bool,
}
