//! What the feed and subscriptions say of a token's changes.

use serde::{Deserialize, Serialize};

use super::Timestamp;
use super::view::TokenView;

/// One change of one token.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct TokenChange {
    /// The same on every node and in every delivery, so it tells a repeat.
    pub id: String,
    /// That of its commit in the log. Several changes can share one.
    pub position: u64,
    /// What happened.
    #[serde(rename = "type")]
    pub kind: ChangeType,
    /// When it happened, as the producer said.
    pub occurred_at: Timestamp,
    /// Names the token for life, even if its id changes or is used again.
    #[serde(rename = "ref")]
    pub reference: String,
    /// Null for a delete that is over a week old, or of a token that the caller could not read.
    pub token_id: Option<String>,
    /// The token after the change, masked at most. Null if it is deleted, or out of the caller's sight.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub token: Option<TokenView>,
}

/// What happened to a token.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub enum ChangeType {
    /// It is new.
    #[serde(rename = "token.created")]
    Created,
    /// Any change that has no type of its own.
    #[serde(rename = "token.updated")]
    Updated,
    /// It was archived.
    #[serde(rename = "token.archived")]
    Archived,
    /// It is active again.
    #[serde(rename = "token.restored")]
    Restored,
    /// It is erased.
    #[serde(rename = "token.deleted")]
    Deleted,
    /// A type from a newer server.
    #[serde(other, rename = "unknown")]
    #[cfg_attr(test, schemars(skip))]
    Unknown,
}

/// One page of the feed.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[non_exhaustive]
pub struct ChangePage {
    /// In the log's order.
    pub changes: Vec<TokenChange>,
    /// The cursor to go on from.
    pub next: String,
    /// Whether the page ended before the log did. That can be so for an empty page too.
    pub more: bool,
}

impl ChangeType {
    pub(crate) const ALL: [Self; 5] =
        [Self::Created, Self::Updated, Self::Archived, Self::Restored, Self::Deleted];

    /// Basis Theory knows no archive.
    pub(crate) fn in_basis_theory(self) -> Self {
        if matches!(self, Self::Archived | Self::Restored) { Self::Updated } else { self }
    }
}
