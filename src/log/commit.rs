//! What one message of the log holds: the events of every request in a group.

use bytes::Bytes;
use serde::Serialize;

use crate::backend::skim::Skim;
use crate::domain::blind::Digest;
use crate::domain::{Change, Ordinal, Timestamp};

#[derive(Serialize)]
pub struct Commit {
    pub recorded_at: Timestamp,
    /// The first ordinal that is still unused after this commit.
    pub next_ordinal: Ordinal,
    /// The last inbox message decided so far, refusals included.
    pub inbox_sequence: u64,
    pub entries: Vec<Entry>,
}

/// One event. It carries the entity's whole new state, so applying it reads nothing else.
#[derive(Clone, Serialize)]
pub struct Entry {
    pub tenant: Ordinal,
    pub ordinal: Ordinal,
    pub change: Change,
    pub occurred_at: Timestamp,
    /// The position of the entity's previous event, by which its history is walked.
    pub previous: Option<u64>,
    /// A keyed hash of the producer's event id. It outlives the entity.
    pub receipt: Option<Digest>,
    /// `None` deletes the entity.
    pub sealed: Option<Bytes>,
}

impl Commit {
    /// From bincode. The sealed bodies are not copied, so each keeps all of `bytes` in memory.
    pub(super) fn read(bytes: &Bytes) -> Option<Self> {
        let fields = &mut Skim(bytes);
        let (recorded_at, next_ordinal) = (fields.time()?, ordinal(fields)?);
        let (inbox_sequence, count) = (fields.number()?, fields.number()?);
        let mut entries =
            Vec::with_capacity((count as usize).min(bytes.len() / size_of::<Entry>()));
        for _ in 0..count {
            entries.push(Entry {
                tenant: ordinal(fields)?,
                ordinal: ordinal(fields)?,
                change: fields.variant()?,
                occurred_at: fields.time()?,
                previous: fields.optional(Skim::number)?,
                receipt: fields.optional(Skim::array)?,
                sealed: fields.optional(Skim::text)?.map(|sealed| bytes.slice_ref(sealed)),
            });
        }
        fields.0.is_empty().then_some(Self { recorded_at, next_ordinal, inbox_sequence, entries })
    }

    /// The most that its entries take in a message.
    pub fn bytes_max(&self) -> usize {
        let bodies = self.entries.iter().flat_map(|entry| &entry.sealed).map(Bytes::len);
        bodies.sum::<usize>() + self.entries.len() * Entry::HEADER_BYTES_MAX
    }
}

impl Entry {
    /// The most that an entry takes beyond its sealed body.
    pub const HEADER_BYTES_MAX: usize = 54;
    /// It has no body and no previous position.
    pub const DELETION_BYTES_MAX: usize = 39;

    /// It deletes its entity, unless it is given a body.
    pub fn bare(tenant: Ordinal, ordinal: Ordinal, change: Change, occurred_at: Timestamp) -> Self {
        Self { tenant, ordinal, change, occurred_at, previous: None, receipt: None, sealed: None }
    }
}

fn ordinal(fields: &mut Skim<'_>) -> Option<Ordinal> {
    fields.number()?.try_into().ok()
}
