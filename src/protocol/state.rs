//! What `export` adds to a create, so that the token arrives as it was.

use serde::{Deserialize, Serialize};

use super::Timestamp;

/// What the token had become in another vault.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct TokenState {
    /// When it was last changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modified_at: Option<Timestamp>,
    /// Its number was stored without the checksum test, and is not tested now.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unverified: bool,
    /// Those of its expressions that a key without `reveal` set.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub untrusted: Vec<String>,
    /// If there are any, they replace the one that the token's fields give.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub records: Vec<RecordState>,
}

/// One tie of a token to a collection and an object.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct RecordState {
    pub collection: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subtenant: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tags: Vec<String>,
    pub created_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archived_at: Option<Timestamp>,
    /// The keys of a shared token's metadata that this record's create gave it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gave_metadata: Vec<String>,
    /// The same for its containers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gave_containers: Vec<String>,
}
