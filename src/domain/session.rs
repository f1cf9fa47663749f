//! A session: a short-lived key with a part of an application's rights, for one visitor's browser.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::api_key::{KeyHash, generate_key};
use super::rule::RuleFields;
use super::text::normalized;
use super::token::Record;
use super::{Ordinal, TenantOrdinal, Text, Timestamp};

pub const SESSION_LIFE_DEFAULT: Duration = Duration::from_secs(180);
pub const SESSION_LIFE_MAX: Duration = Duration::from_hours(1);
const KEY_PREFIX: &str = "session_";

/// It is stored as JSON, in an expiring record. A field that a node does not know may be a restriction.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Session {
    pub id: Uuid,
    /// Of its own key.
    pub hash: KeyHash,
    pub maker: Maker,
    /// The public application whose pages asked for it, if they did.
    pub issued_to: Option<Uuid>,
    /// In ascending order of priority.
    pub rules: Vec<RuleFields>,
    pub owner: Option<Owner>,
    /// The longest that a token lasts which it creates.
    pub token_life: Option<Duration>,
    pub expires_at: Timestamp,
}

/// The credential with which the session was made, and with which it ends.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub enum Maker {
    Key(KeyHash),
    Login { issuer: Ordinal, revision: Uuid, subject: String, application: Uuid },
}

/// The one person whose tokens a session reaches.
#[derive(Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Owner {
    pub collection: String,
    /// Normalized.
    pub object_id: String,
}

impl Owner {
    pub fn has(&self, record: &Record<impl Text>) -> bool {
        *record.collection == *self.collection
            && record.object_id.as_deref().is_some_and(|id| normalized(id) == self.object_id)
    }
}

/// It names its tenant, under whose hashes the session is found.
pub fn generate_session_key(tenant: TenantOrdinal) -> String {
    format!("{KEY_PREFIX}{}_{}", tenant.0, generate_key())
}

/// `None` if it is no session's key.
pub fn tenant_of_session_key(key: &str) -> Option<TenantOrdinal> {
    key.strip_prefix(KEY_PREFIX)?.split_once('_')?.0.parse().ok().map(TenantOrdinal)
}
