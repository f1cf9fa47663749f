//! A legal hold: while it stands, nothing of a person's may be deleted.

use serde::{Deserialize, Serialize};

use super::{Error, Timestamp};

#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Hold {
    pub collection: String,
    pub reason: String,
    pub placed_at: Timestamp,
    /// The id of the application that placed it.
    pub placed_by: uuid::Uuid,
}

/// What the record of one object id holds.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Holds {
    pub holds: Vec<Hold>,
}

/// Every such record has this label, so one lookup tells that a tenant has none.
pub const ANY_HOLD: [&str; 1] = ["any hold"];

/// The id is normalised.
pub fn record_name(object_id: &str) -> [&str; 2] {
    ["hold", object_id]
}

/// For a token whose history names the person. It has one of their marks.
pub fn former_label(mark: &str) -> [&str; 2] {
    ["held mark", mark]
}

pub fn held() -> Error {
    Error::conflict("", "a hold stands on a person whose data this would delete; release it first")
}
