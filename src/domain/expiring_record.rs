//! Something small that every node must remember, sealed and erased like a token.

use serde::{Deserialize, Serialize};

use super::Timestamp;
use super::blind::Digest;
use super::json::Json;
use super::time::is_ahead;

#[derive(Clone, Serialize, Deserialize)]
pub struct ExpiringRecord {
    pub key: Digest,
    /// From then on the expiring record is ignored, and soon deleted.
    pub expires_at: Option<Timestamp>,
    /// JSON, in a shape that the expiring record's one reader defines.
    pub content: Json,
    #[serde(skip)]
    pub added: ExpiringRecordAdditions,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ExpiringRecordAdditions {
    /// Further hashes by which it is found.
    pub labels: Vec<Digest>,
}

impl ExpiringRecord {
    pub fn is_current(&self, now: Timestamp) -> bool {
        is_ahead(self.expires_at, now)
    }
}
