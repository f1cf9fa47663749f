//! How far a reader has come in the chain, and where each commit before that lies.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::domain::feed::CommitTag;
use crate::domain::{Error, Ordinal, Position, Result, Sequence, Timestamp};
use crate::format::{Commit, Horizon, InboxPlace, Recycling};

/// A last commit that is further ahead had a wrong clock, or this node has. To follow it could
/// date a year of commits alike.
const AHEAD_MAX: std::time::Duration = std::time::Duration::from_hours(24);

pub type Mac = [u8; 32];

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Head {
    /// Our own count of commits. Unlike a sequence, it survives a restore.
    pub position: Position,
    /// The last message read, whether a commit or foreign.
    pub sequence: Sequence,
    pub next_ordinal: Ordinal,
    pub inbox: InboxPlace,
    pub horizon: Horizon,
    pub recycling: Recycling,
    recorded_at: Option<Timestamp>,
    pub(super) mac: Mac,
    /// Before the first, each commit's sequence is its position.
    stretches: Arc<Vec<Stretch>>,
    foreign_messages: u64,
}

/// Commits that lie in one message, or else in consecutive ones.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Stretch {
    first: Position,
    sequence: Sequence,
    is_pack: bool,
}

/// Finds one commit in a store, and tells it from any other.
#[derive(Clone, Copy, PartialEq)]
pub struct CommitId {
    pub position: Position,
    pub sequence: Sequence,
    pub(super) mac: Mac,
}

/// A message whose MAC has been checked, and whose place in the chain has not.
pub struct CheckedMessage {
    pub sequence: Sequence,
    /// `None` if it is forged.
    pub(super) link: Option<(Link, Result<Commit>)>,
}

/// A frame's place in the chain. After a compaction it also stands for the commits that were dropped before it.
#[derive(Clone, Copy)]
pub struct Link {
    pub first: Position,
    pub last: Position,
    /// Of the commit before the first.
    pub previous: Mac,
    /// Of the last, as it was committed.
    pub mac: Mac,
    /// That of the keys which it is under.
    pub epoch: u32,
}

impl Head {
    /// The rest of `Chain::follow`.
    pub fn follow(
        &mut self,
        CheckedMessage { sequence, link }: CheckedMessage,
    ) -> Result<Option<Commit>> {
        let next = self.position + 1;
        let counts = |link: &Link| link.last >= next && link.epoch >= self.horizon.epoch;
        let Some((link, commit)) = link.filter(|(link, _)| counts(link)) else {
            (self.sequence, self.foreign_messages) = (sequence, self.foreign_messages + 1);
            return Ok(None);
        };
        // A reader that a compaction has overtaken can stand among the commits that it dropped.
        if link.first > next || (link.first == next && link.previous != self.mac) {
            return Err(lost(next));
        }
        let commit = commit?;
        self.advance(sequence, link.last, link.mac, &commit);
        Ok(Some(commit))
    }

    /// The time for the next commit, which does not go back although clocks differ.
    pub fn commit_time(&self, now: Timestamp) -> Timestamp {
        self.recorded_at
            .filter(|last| *last <= now.plus(AHEAD_MAX))
            .map_or(now, |last| last.max(now))
    }

    /// A next commit with no event.
    pub fn empty_commit(&self, recorded_at: Timestamp) -> Commit {
        let empty = Commit::empty(recorded_at, self.next_ordinal, self.inbox);
        Commit { recycling: self.recycling, ..empty }
    }

    /// How many messages so far held no commit.
    pub fn foreign_messages(&self) -> u64 {
        self.foreign_messages
    }

    /// Whether the message says that it is the next commit, whatever its MAC.
    pub fn is_claimed_by(&self, message: &[u8]) -> bool {
        message.get(1..9) == Some(&(self.position + 1).0.to_be_bytes())
            || message.get(9..41) == Some(&self.mac)
    }

    /// That of the commit at which it stands.
    pub fn tag(&self) -> CommitTag {
        tag_of(&self.mac)
    }

    pub fn last_commit(&self) -> CommitId {
        let position = self.position;
        CommitId { position, sequence: self.sequence_of(position), mac: self.mac }
    }

    /// Whether both stand at one commit, whether or not they read it before a compaction.
    pub fn is_level_with(&self, other: &Self) -> bool {
        let facts = |it: &Self| (it.position, it.mac, it.next_ordinal, it.inbox);
        facts(self) == facts(other)
    }

    pub fn sequence_of(&self, position: Position) -> Sequence {
        match self.stretches[..self.stretches.partition_point(|it| it.first <= position)].last() {
            Some(Stretch { sequence, is_pack: true, .. }) => *sequence,
            Some(Stretch { first, sequence, .. }) => *sequence + (position.0 - first.0),
            None => Sequence(position.0),
        }
    }

    pub(super) fn advance(
        &mut self,
        sequence: Sequence,
        last: Position,
        mac: Mac,
        commit: &Commit,
    ) {
        let (before, dropped) = (self.sequence_of(self.position), last.0 - self.position.0 - 1);
        if self.sequence_of(last) != sequence {
            let stretch = match sequence.0.saturating_sub(before.0) {
                0 => Stretch { first: self.position, sequence, is_pack: true },
                // A base has kept the sequences of the commits that it dropped, and a restore has not.
                step if step > dropped => Stretch {
                    first: self.position + 1,
                    sequence: sequence - dropped,
                    is_pack: false,
                },
                _ => Stretch { first: self.position + 1, sequence, is_pack: true },
            };
            let stretches = Arc::make_mut(&mut self.stretches);
            stretches.pop_if(|last| last.first == stretch.first);
            stretches.push(stretch);
        }
        (self.position, self.sequence, self.mac) = (last, sequence, mac);
        (self.next_ordinal, self.inbox) = (commit.next_ordinal, commit.inbox);
        self.recycling = commit.recycling;
        (self.recorded_at, self.horizon) =
            (Some(commit.recorded_at), self.horizon.or_later(commit.horizon));
    }
}

pub fn tag_of(mac: &Mac) -> CommitTag {
    std::array::from_fn(|at| mac[at])
}

pub fn lost(position: Position) -> Error {
    Error::internal(format!(
        "the commit at position {position} is missing or altered; restore the log from a backup"
    ))
}
