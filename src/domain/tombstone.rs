//! What the feed keeps of a deleted token for a week: its id, and who could read it.
//!
//! It holds nothing of the token's data, and lies under another key, so the token's own is destroyed at once.

use std::time::Duration;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::Token;

/// An hour over the week, for clocks that differ.
pub const KEPT_FOR: Duration = Duration::from_hours(7 * 24 + 1);

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    pub containers: Vec<String>,
    pub collections: Vec<String>,
    pub has_moved: bool,
}

/// Tokens that were deleted one after another, from the same place.
#[derive(Serialize, Deserialize)]
pub struct Tombstones {
    pub placement: Placement,
    pub ids: Vec<String>,
}

impl Placement {
    pub fn of(token: &Token) -> Self {
        let collections = token.records.iter().map(|record| &record.collection);
        Self {
            containers: token.containers.clone(),
            collections: collections.unique().cloned().collect(),
            has_moved: token.added.has_moved,
        }
    }
}

/// The expiring record of this name lists one tenant's deletes in a commit, in the commit's order.
pub fn record_name(position: &str) -> [&str; 2] {
    ["tombstones", position]
}
