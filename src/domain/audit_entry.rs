//! One line of the audit trail.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::Timestamp;
use super::id_list::IdList;

/// A caller's free text is cut to this, so that an entry stays small.
const NOTE_CHARS_MAX: usize = 1_024;

/// It holds ids and never values.
// Stored with bincode, so fields are positional.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct AuditEntry {
    pub time: Timestamp,
    /// A method and a route's pattern, a NATS subject or a command. Never a path or a query string.
    pub operation: String,
    /// The HTTP status, or what it would be.
    pub status: u16,
    pub source: Option<String>,
    pub tenant: Option<String>,
    pub application: Option<String>,
    pub application_id: Option<Uuid>,
    #[cfg_attr(test, schemars(with = "Vec<String>"))]
    pub token_ids: IdList,
    #[cfg_attr(test, schemars(with = "Vec<String>"))]
    pub object_ids: IdList,
    /// Whether the reply held plaintext.
    pub revealed: bool,
    pub reason: Option<String>,
    pub adhoc_reason: Option<String>,
    pub custom_audit: Option<String>,
    /// The `iss` of the caller's JWT.
    pub issuer: Option<String>,
    /// Its `sub`.
    pub subject: Option<String>,
    /// The tokens that were shown or sent in plain.
    #[cfg_attr(test, schemars(with = "Vec<String>"))]
    pub revealed_ids: IdList,
    /// The tokens that it deleted.
    #[cfg_attr(test, schemars(with = "Vec<String>"))]
    pub deleted_ids: IdList,
    pub id: Uuid,
    /// How many requests it stands for. Only those without a valid key share an entry.
    pub count: u32,
    /// Set for a call with one of the application's sessions.
    pub session_id: Option<Uuid>,
}

impl AuditEntry {
    /// The operation of an entry that says that others may be missing.
    pub const GAP: &str = "gap";
    pub const LOSS_ACCEPTED: &str = "tokenvault accept-loss";

    pub fn new(operation: &str, status: u16) -> Self {
        Self {
            time: Timestamp::now(),
            operation: operation.to_owned(),
            status,
            source: None,
            tenant: None,
            application: None,
            application_id: None,
            token_ids: IdList::default(),
            object_ids: IdList::default(),
            revealed: false,
            reason: None,
            adhoc_reason: None,
            custom_audit: None,
            issuer: None,
            subject: None,
            revealed_ids: IdList::default(),
            deleted_ids: IdList::default(),
            id: random_id(),
            count: 1,
            session_id: None,
        }
    }

    pub fn note(text: &str) -> String {
        text.chars().take(NOTE_CHARS_MAX).collect()
    }
}

pub fn random_id() -> Uuid {
    uuid::Builder::from_random_bytes(rand::random()).into_uuid()
}
