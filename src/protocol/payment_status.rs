//! An account updater's verdict on a token.

use serde::{Deserialize, Serialize};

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
