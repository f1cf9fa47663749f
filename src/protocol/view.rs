//! The replies of the native API to reads.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::{PaymentStatus, Strategy, Timestamp, TokenType};

/// A token, as much of it as the caller may see.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
// `domain::token_view` wraps what is derived, to fill `data`.
#[serde(remote = "Self")]
#[cfg_attr(test, schemars(rename = "TokenView"))]
#[non_exhaustive]
pub struct TokenView {
    /// Unique in the tenant.
    pub id: String,
    /// Grows with every event of the token. An event's `if_revision` takes it.
    #[serde(default)]
    pub revision: u64,
    /// What the data is.
    #[serde(rename = "type", deserialize_with = "TokenType::or_unknown")]
    pub kind: TokenType,
    /// `data_json` as a tree. A number that a float would round is a string of all its digits here.
    #[serde(skip)]
    pub data: Option<Value>,
    /// Plain, masked or absent, by the caller's rights. Each number is as it was written.
    #[serde(rename = "data", skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "Option<Value>"))]
    pub data_json: Option<Box<RawValue>>,
    /// By the effective expiry, at the time of the call.
    pub status: TokenStatus,
    /// The paths to which access rules refer.
    pub containers: Vec<String>,
    /// Searchable text by key.
    pub metadata: BTreeMap<String, String>,
    /// Those of all its records.
    pub tags: Vec<String>,
    /// Its first record, which for most tokens is the only one.
    #[serde(flatten)]
    pub record: RecordView,
    /// All of its records, if several objects share the token.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub records: Vec<RecordView>,
    /// When its last record ends, counting archive times and objects.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub effective_expires_at: Option<Timestamp>,
    /// How the id relates to the value.
    pub strategy: Strategy,
    /// Partitions the reuse of ids.
    pub scope: String,
    /// Its own expressions for `data:`, if it does not have its type's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub search_indexes: Option<Vec<String>>,
    /// Its own mask, if it does not have its type's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask: Option<Value>,
    /// Equal for equal tokens of one type and tenant.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub fingerprint: String,
    /// The end of the card, account or ID number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last4: Option<String>,
    /// Such as `VISA`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub brand: Option<String>,
    /// Such as `2027-01`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub card_expiry: Option<String>,
    /// Present once a producer has reported the token as invalid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub payment_status: Option<PaymentStatus>,
    /// Its last use, as reported by a producer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_used: Option<Timestamp>,
    /// When it was created.
    pub created_at: Timestamp,
    /// The id of the application that created it.
    pub created_by: String,
    /// When it last changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modified_at: Option<Timestamp>,
    /// The id of the application that last changed it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modified_by: Option<String>,
}

/// A token's tie to a collection and an object.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct RecordView {
    /// The collection.
    pub collection: String,
    /// The object that the token stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object_id: Option<String>,
    /// The tenant's customer to whom it belongs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subtenant: Option<String>,
    /// Its own expiry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
    /// When it was archived.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub archived_at: Option<Timestamp>,
}

/// Whether a token's effective expiry has passed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum TokenStatus {
    /// It has not.
    Active,
    /// It has.
    Archived,
}

/// One page of a search.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct SearchPage {
    /// How many tokens match, on all pages.
    pub total: u64,
    /// Those of this page.
    pub tokens: Vec<TokenView>,
    /// The cursor of the next page, if there is one.
    pub next: Option<String>,
    /// One for each kind of term in the query that can never match.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// How far a node has come.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct NodeStatus {
    /// The log's last position, as the node last saw it.
    pub log_position: u64,
    /// The last position that searches see.
    pub index_position: u64,
    /// Whether an index is being built from the log.
    pub rebuilding: bool,
    /// How far an index that is being built beside the live one has come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rebuild_position: Option<u64>,
    /// Set if the last rebuild failed, so that the old index is still in use. The node logs the cause.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rebuild_failed: bool,
    /// Set from the start of `compact --rekey` until a compaction has put the whole log under the new keys.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rekey_unfinished: bool,
    /// Set if the node shows the tokens as they stood at this earlier position.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_of: Option<u64>,
    /// Deleted tokens and objects whose keys are not yet known to be destroyed.
    pub erasures_pending: u64,
    /// The files of this node's index hold nothing of a token that was erased before this time.
    #[serde(default)]
    pub index_purged_at: Option<Timestamp>,
    /// How far this node's clock has jumped ahead. For a day, it deletes by the time before the jump.
    #[serde(default)]
    pub deletes_held_seconds: u64,
    /// Messages in the log that are not this vault's commits, and were skipped.
    pub foreign_messages: u64,
    /// How full the stores were a few seconds ago, by name: `log`, `keys` and `audit`, and on NATS `inbox`, `rejected` and `mark`.
    #[serde(default)]
    pub stores: BTreeMap<String, StoreSize>,
}

/// How full a store is.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct StoreSize {
    /// What it holds.
    pub bytes: u64,
    /// What it could hold if no other store grew. `None` if only a NATS server's own limit bounds it, which clients are not told.
    pub limit_bytes: Option<u64>,
}

#[cfg(feature = "server")]
impl StoreSize {
    pub(crate) fn with_room(bytes: u64, room: Option<u64>) -> Self {
        Self { bytes, limit_bytes: room.map(|room| bytes + room) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_of_a_newer_type_can_be_read() {
        let view = serde_json::json!({
            "id": "t", "type": "passport", "status": "active", "containers": [], "metadata": {},
            "tags": [], "collection": "default", "strategy": "randomized", "scope": "default",
            "fingerprint": "", "created_at": "2030-01-01T00:00:00Z", "created_by": "",
        });
        assert_eq!(serde_json::from_value::<TokenView>(view).unwrap().kind, TokenType::Unknown);
        assert!(serde_json::from_str::<TokenType>(r#""unknown""#).is_err());
    }
}
