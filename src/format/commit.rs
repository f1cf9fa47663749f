//! What one message of the log holds: the events of every request in a group.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::released_commits::ReleasedCommit;
use crate::backend::codec;
use crate::domain::receipt::Receipt;
use crate::domain::{
    Change, Error, KeySlots, Ordinal, Ordinals, Position, Result, Sequence, TenantOrdinal,
    Timestamp,
};

pub const COMMIT_VERSION: u8 = 3;
/// A commit of version 3 as a compaction has left it, and then its remains.
pub const THINNED_VERSION: u8 = 0x80 | COMMIT_VERSION;

#[derive(Serialize, Deserialize)]
pub struct Commit<B = Bytes> {
    pub recorded_at: Timestamp,
    /// The first ordinal that is still unused after this commit.
    pub next_ordinal: Ordinal,
    /// As it stands after this commit.
    pub inbox: InboxPlace,
    pub entries: Vec<Entry<B>>,
    /// Who made its writes, sealed, in case their node ends before the audit trail has them. It may be empty.
    pub notes: B,
    /// Set by a compaction, before it drops anything and in each commit that it thins.
    pub horizon: Horizon,
    /// As it stands after this commit.
    pub recycling: Recycling,
    /// Set if it is thinned.
    #[serde(skip)]
    pub remains: Option<Box<Remains>>,
}

/// How far the inbox has been decided, refusals included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct InboxPlace {
    pub sequence: Sequence,
    /// NATS stored none of those messages later. The released formats do not say.
    pub stored_by: Option<Timestamp>,
}

/// How far back the log is whole, but for what is erased.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Horizon {
    /// Earlier commits may be dropped, and so may their deletes.
    pub feed: Position,
    /// A state that was superseded by then may be dropped. It is never after `feed`.
    pub history: Position,
    /// That of the last rekey. Every later commit is under its keys, and the compaction puts the earlier ones there.
    pub epoch: u32,
}

/// How far the ordinals of records that expire have been given out.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Recycling {
    /// How many commits have opened key pages for them.
    pub lap: u32,
    /// In the page that is open, if one is.
    pub next: Option<Ordinal>,
}

/// What is left of the entries that were dropped from a commit, and from those before it that are gone whole.
#[derive(Default, Serialize, Deserialize)]
pub struct Remains {
    /// The slots whose keys they gave up.
    pub retired: KeySlots,
    /// The recycled ordinals whose records they deleted.
    pub ended: Ordinals,
    pub receipts: Vec<(Ordinal, Receipt)>,
    /// The place that each entry had in its commit. Empty if none has moved.
    pub places: Vec<u32>,
}

/// One event. It carries the entity's whole new state, so applying it reads nothing else.
#[derive(Clone, Serialize, Deserialize)]
pub struct Entry<B = Bytes> {
    pub tenant: TenantOrdinal,
    pub ordinal: Ordinal,
    pub change: Change,
    pub occurred_at: Timestamp,
    /// The position of the entity's previous event, by which its history is walked.
    pub previous: Option<Position>,
    /// For the producer's ids of the event. They outlive the entity.
    pub receipts: SmallVec<[Receipt; 1]>,
    /// `None` deletes the entity.
    pub sealed: Option<B>,
}

impl Horizon {
    /// Refuses a position as of which the tokens can no longer be told.
    pub fn check_shows(self, position: Position) -> Result<()> {
        if position >= self.history {
            return Ok(());
        }
        Err(Error::internal(format!(
            "a compaction has dropped the history before position {}; choose that point or a later one",
            self.history
        )))
    }

    pub fn or_later(self, other: Self) -> Self {
        Self {
            feed: self.feed.max(other.feed),
            history: self.history.max(other.history),
            epoch: self.epoch.max(other.epoch),
        }
    }
}

impl<B: Default> Commit<B> {
    pub fn empty(recorded_at: Timestamp, next_ordinal: Ordinal, inbox: InboxPlace) -> Self {
        let (entries, notes, horizon, recycling, remains) = Default::default();
        Self { recorded_at, next_ordinal, inbox, entries, notes, horizon, recycling, remains }
    }
}

impl Commit {
    /// The sealed bodies are not copied, so each keeps all of `bytes` in memory.
    pub fn decode(version: u8, position: Position, bytes: &Bytes) -> Result<Self> {
        let Commit {
            recorded_at,
            next_ordinal,
            inbox,
            entries,
            notes,
            horizon,
            recycling,
            remains,
        } = match version {
            ..COMMIT_VERSION => {
                codec::decode_unbounded::<ReleasedCommit<'_>>(bytes)?.upgrade(position)
            }
            COMMIT_VERSION => codec::decode_unbounded(bytes)?,
            THINNED_VERSION => {
                let (commit, remains) = codec::decode_unbounded(bytes)?;
                Commit { remains, ..commit }
            }
            _ => Err(Error::internal(format!(
                "the commit at position {position} has format {version}, from a newer tokenvault; upgrade this node"
            )))?,
        };
        let share =
            |Entry { tenant, ordinal, change, occurred_at, previous, receipts, sealed }: Entry<
                &[u8],
            >| {
                let sealed = sealed.map(|it| bytes.slice_ref(it));
                Entry { tenant, ordinal, change, occurred_at, previous, receipts, sealed }
            };
        let entries = entries.into_iter().map(share).collect();
        Ok(Self {
            recorded_at,
            next_ordinal,
            inbox,
            entries,
            notes: bytes.slice_ref(notes),
            recycling,
            horizon,
            remains,
        })
    }

    /// The place that this entry had before any compaction. Cursors and the ids of changes name that.
    pub fn place_of(&self, at: usize) -> u32 {
        self.places().get(at).map_or(at as u32, |place| *place)
    }

    /// How many of its entries lie before that place.
    pub fn count_before(&self, place: u32) -> usize {
        match self.places() {
            [] => place as usize,
            places => places.partition_point(|own| *own < place),
        }
    }

    fn places(&self) -> &[u32] {
        self.remains.as_ref().map_or(&[], |remains| &remains.places)
    }

    /// Its sealed entities.
    pub fn bodies(&self) -> impl Iterator<Item = &[u8]> {
        self.entries.iter().filter_map(|entry| entry.sealed.as_deref())
    }

    /// The most that its entries take in a message.
    pub fn bytes_max(&self) -> usize {
        self.entries.iter().map(Entry::bytes_max).sum::<usize>() + self.notes.len()
    }
}

impl Entry {
    /// The most that an entry takes beyond its sealed body and its receipts.
    pub const HEADER_BYTES_MAX: usize = 38;
    /// It has no body and no previous position.
    pub const DELETION_BYTES_MAX: usize = 23;

    /// It deletes its entity, unless it is given a body.
    pub fn bare(
        tenant: TenantOrdinal,
        ordinal: Ordinal,
        change: Change,
        occurred_at: Timestamp,
    ) -> Self {
        let receipts = SmallVec::new();
        Self { tenant, ordinal, change, occurred_at, previous: None, receipts, sealed: None }
    }

    pub fn bytes_max(&self) -> usize {
        Self::HEADER_BYTES_MAX
            + self.receipt_bytes_max()
            + self.sealed.as_ref().map_or(0, Bytes::len)
    }

    pub fn receipt_bytes_max(&self) -> usize {
        self.receipts.len() * Receipt::BYTES_MAX
    }
}
