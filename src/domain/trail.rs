//! What one request touched. The vault notes it as it works, and the door makes it an audit entry.

use itertools::Itertools;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::Timestamp;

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
    pub token_ids: Vec<String>,
    pub object_ids: Vec<String>,
    /// Whether the reply held plaintext.
    pub revealed: bool,
    pub reason: Option<String>,
    pub adhoc_reason: Option<String>,
    pub custom_audit: Option<String>,
}

#[derive(Default)]
pub struct Trail(Mutex<Touched>);

/// How many ids a trail had at some point.
#[derive(Clone, Copy, Default)]
pub struct Mark(usize, usize);

#[derive(Default)]
struct Touched {
    token_ids: Vec<String>,
    object_ids: Vec<String>,
    revealed: bool,
}

impl AuditEntry {
    pub fn new(operation: &str, status: u16) -> Self {
        Self {
            time: Timestamp::now(),
            operation: operation.to_owned(),
            status,
            source: None,
            tenant: None,
            application: None,
            application_id: None,
            token_ids: Vec::new(),
            object_ids: Vec::new(),
            revealed: false,
            reason: None,
            adhoc_reason: None,
            custom_audit: None,
        }
    }

    pub fn note(text: &str) -> String {
        text.chars().take(NOTE_CHARS_MAX).collect()
    }
}

impl Trail {
    pub fn token(&self, id: &str) {
        self.0.lock().token_ids.push(id.to_owned());
    }

    pub fn object(&self, id: &str) {
        self.0.lock().object_ids.push(id.to_owned());
    }

    /// The reply will hold plaintext, so it must wait for its audit entry.
    pub fn reveal(&self) {
        self.0.lock().revealed = true;
    }

    pub fn mark(&self) -> Mark {
        let touched = self.0.lock();
        Mark(touched.token_ids.len(), touched.object_ids.len())
    }

    /// Forgets the ids of a decision that was discarded.
    pub fn rewind(&self, Mark(tokens, objects): Mark) {
        let mut touched = self.0.lock();
        touched.token_ids.truncate(tokens);
        touched.object_ids.truncate(objects);
    }

    pub fn fill(&self, entry: &mut AuditEntry) {
        let Touched { token_ids, object_ids, revealed } = std::mem::take(&mut *self.0.lock());
        let distinct = |ids: Vec<String>| ids.into_iter().sorted_unstable().dedup().collect();
        (entry.token_ids, entry.object_ids) = (distinct(token_ids), distinct(object_ids));
        entry.revealed = revealed && entry.status < 300;
    }
}
