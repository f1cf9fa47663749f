//! Places in the feed, and what each event of the log is called there.

use serde::{Deserialize, Serialize};

use super::{Change, Timestamp, Token};
use crate::domain::Position;
use crate::protocol::change::ChangeType;

/// The start of a commit's MAC. It tells the commit from one that a restore put in its position.
pub type CommitTag = [u8; 16];

/// How far a reader has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FeedPlace {
    pub position: Position,
    /// How many of that commit's entries lie behind the reader.
    pub passed: u32,
    pub tag: CommitTag,
}

impl FeedPlace {
    pub const START: Self = Self::after(Position(0), [0; 16]);

    pub const fn after(position: Position, tag: CommitTag) -> Self {
        Self { position, passed: u32::MAX, tag }
    }

    /// The first commit of which something is unread.
    pub fn unread(self) -> Position {
        self.position + u64::from(self.passed == u32::MAX)
    }
}

/// An event on one record of a shared token may leave the token's status alone, and is then an update.
pub fn change_type(change: Change, is_first: bool, token: &Token, at: Timestamp) -> ChangeType {
    match change {
        Change::HistoryErased => ChangeType::Updated,
        _ if is_first => ChangeType::Created,
        Change::Archived if !token.is_active(at) => ChangeType::Archived,
        Change::Restored if token.is_active(at) => ChangeType::Restored,
        _ => ChangeType::Updated,
    }
}
