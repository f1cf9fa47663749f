//! The vault's answer to a batch of events.

use serde::{Deserialize, Serialize};

/// The answer to a batch that the log has stored.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct Published {
    /// A position of the log that includes the batch.
    pub position: u64,
    /// One for each event, in order.
    pub results: Vec<EventResult>,
}

/// What became of one event.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct EventResult {
    /// The producer's id for the event.
    pub id: Option<String>,
    /// The token concerned, if there is one.
    pub token_id: Option<String>,
    /// The one that the event gave the token, even if this is a repeat and the token has changed since.
    #[serde(default)]
    pub revision: Option<u64>,
    /// Whether the event changed anything.
    pub status: EventStatus,
}

/// Whether an event changed anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum EventStatus {
    /// It is now in the log.
    Applied,
    /// It was applied before.
    Duplicate,
}

/// Why one event of a batch was refused.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct EventError {
    /// The event's place in the batch, from 0.
    pub index: usize,
    /// The field at fault, as a dotted path.
    pub field: String,
    /// The cause. It never repeats a value.
    pub message: String,
}
