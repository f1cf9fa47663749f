//! Something small that every node must remember, sealed and erased like a token.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::blind::Digest;
use super::json::Json;
use super::time::is_ahead;
use super::{Error, Result, Timestamp};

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
    /// For an idempotency key: a keyed hash of its call's body.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub request: Option<Digest>,
}

impl ExpiringRecord {
    pub fn read<M: DeserializeOwned>(&self) -> Result<M> {
        serde_json::from_str(self.content.text())
            .map_err(|_| Error::internal("an expiring record has an unexpected shape"))
    }

    /// No other kind of record is a bare string.
    pub fn is_security_code(&self) -> bool {
        self.content.text().starts_with('"')
    }

    pub fn is_current(&self, now: Timestamp) -> bool {
        is_ahead(self.expires_at, now)
    }
}
