//! Why a client's call failed.

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::protocol::published::EventError;

pub const UNUSABLE_KEY: &str = "the API key holds a character that a header cannot carry";

/// Why a call failed. It never holds token data or a key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The client was given something that it cannot use.
    #[error("{0}")]
    Setup(String),
    /// No answer came. A write may or may not have been stored.
    #[error("cannot reach the vault: {0}")]
    Transport(String),
    /// The vault answered with an error.
    #[error("{detail} (status {status})")]
    #[non_exhaustive]
    Refused {
        /// The HTTP status.
        status: u16,
        /// The vault's explanation.
        detail: String,
        /// For a batch of events, every one that is at fault.
        events: Vec<EventError>,
    },
}

impl ClientError {
    /// Whether the same call could succeed later.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Transport(_) | Self::Refused { status: 429 | 502..=504, .. })
    }

    pub(super) fn setup(cause: impl std::fmt::Display) -> Self {
        Self::Setup(cause.to_string())
    }

    /// reqwest's own text is general, and the cause is at the end of its chain.
    pub(super) fn transport(error: reqwest::Error) -> Self {
        let origin = error
            .url()
            .map(|url| format!(" at {}", url.origin().ascii_serialization()))
            .unwrap_or_default();
        Self::Transport(format!(
            "{}{origin}",
            anyhow::Error::from(error.without_url()).root_cause()
        ))
    }
}

pub fn read_reply<T: DeserializeOwned>(status: u16, body: &[u8]) -> Result<T, ClientError> {
    let refused =
        |detail: &str, events| ClientError::Refused { status, detail: detail.to_owned(), events };
    let foreign = "the reply is not one of tokenvault's; check the URL";
    if (200..300).contains(&status) {
        // One check of the whole for UTF-8 is quicker than one for each string.
        let text = if body.is_empty() { "null" } else { str::from_utf8(body).unwrap_or_default() };
        return serde_json::from_str(text).map_err(|_| refused(foreign, Vec::new()));
    }
    let mut problem: serde_json::Map<String, Value> =
        serde_json::from_slice(body).unwrap_or_default();
    let events = problem
        .remove("errors")
        .and_then(|errors| serde_json::from_value(errors).ok())
        .unwrap_or_default();
    Err(refused(problem.get("detail").and_then(Value::as_str).unwrap_or(foreign), events))
}
