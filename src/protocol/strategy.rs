//! The five strategies by which tokens get their ids.

use serde::{Deserialize, Serialize};

/// How a token's id relates to its value.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Strategy {
    /// Every token has an id of its own.
    #[default]
    Randomized,
    /// The token has no value of its own, and reads its object's.
    Pointer,
    /// Equal values in one scope can share an id.
    Pci,
    /// As `Pci`, and the value is not stored.
    PciOneway,
    /// The id is computed from the collection, object, value and scope.
    Deterministic,
}

impl Strategy {
    /// Whether equal values can share one id, with a record for each object.
    pub(crate) fn shares_ids(self) -> bool {
        matches!(self, Self::Pci | Self::PciOneway)
    }

    pub(crate) fn has_fixed_value(self) -> bool {
        matches!(self, Self::Pointer | Self::Deterministic)
    }
}
