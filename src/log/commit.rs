//! What one message of the log holds: the events of every request in a group.

use bytes::Bytes;
use foldhash::HashSet;
use serde::Serialize;
use smallvec::SmallVec;

use crate::backend::skim::Skim;
use crate::domain::receipt::{Bare, Evidence, Receipt, Sent};
use crate::domain::{Change, Ordinal, Timestamp};

#[derive(Serialize)]
pub struct Commit {
    pub recorded_at: Timestamp,
    /// The first ordinal that is still unused after this commit.
    pub next_ordinal: Ordinal,
    /// The last inbox message decided so far, refusals included.
    pub inbox_sequence: u64,
    pub entries: Vec<Entry>,
    /// Who made its writes, sealed, in case their node ends before the audit trail has them. It may be empty.
    pub notes: Bytes,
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
    /// For the producer's ids of the event. They outlive the entity.
    pub receipts: SmallVec<[Receipt; 1]>,
    /// `None` deletes the entity.
    pub sealed: Option<Bytes>,
}

impl Commit {
    /// From bincode. The sealed bodies are not copied, so each keeps all of `bytes` in memory.
    pub(super) fn read(version: u8, position: u64, bytes: &Bytes) -> Option<Self> {
        let fields = &mut Skim(bytes);
        let (recorded_at, next_ordinal) = (fields.time()?, ordinal(fields)?);
        let (inbox_sequence, count) = (fields.number()?, fields.number()?);
        let mut entries =
            Vec::with_capacity((count as usize).min(bytes.len() / size_of::<Entry>()));
        for _ in 0..count {
            let (tenant, ordinal) = (ordinal(fields)?, ordinal(fields)?);
            let (change, occurred_at) = (fields.variant()?, fields.time()?);
            let mut entry = Entry::bare(tenant, ordinal, change, occurred_at);
            entry.previous = fields.optional(Skim::number)?;
            let bare = Bare { change, occurred_at, next_ordinal, position: Some(position) };
            // The older versions have an option here, which is written as a list of one at most.
            for _ in 0..fields.number()? {
                let digest = fields.array()?;
                let evidence = if version < 3 { Evidence::Bare(bare) } else { sent(fields)? };
                entry.receipts.push(Receipt { digest, evidence });
            }
            entry.sealed = fields.optional(Skim::text)?.map(|sealed| bytes.slice_ref(sealed));
            entries.push(entry);
        }
        if version < 3 {
            note_repeated_entities(&mut entries, position);
        }
        let notes = if version < 3 { Bytes::new() } else { bytes.slice_ref(fields.text()?) };
        fields.0.is_empty().then_some(Self {
            recorded_at,
            next_ordinal,
            inbox_sequence,
            entries,
            notes,
        })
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
    pub fn bare(tenant: Ordinal, ordinal: Ordinal, change: Change, occurred_at: Timestamp) -> Self {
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

fn sent(fields: &mut Skim<'_>) -> Option<Evidence> {
    fields.number().filter(|variant| *variant == 0)?;
    let (sender, outline, content) = (ordinal(fields)?, fields.array()?, fields.array()?);
    Some(Evidence::Sent(Sent { sender, outline, content, revision: fields.number()? }))
}

/// Where a commit has several events of an entity, its position does not tell one of them.
fn note_repeated_entities(entries: &mut [Entry], position: u64) {
    let may_follow =
        |it: &&Entry| it.previous == Some(position) || it.change == Change::HistoryErased;
    let repeated: HashSet<_> = entries.iter().filter(may_follow).map(|it| it.ordinal).collect();
    let entries = entries.iter_mut().filter(|entry| repeated.contains(&entry.ordinal));
    for receipt in entries.flat_map(|entry| &mut entry.receipts) {
        if let Evidence::Bare(bare) = &mut receipt.evidence {
            bare.position = None;
        }
    }
}

fn ordinal(fields: &mut Skim<'_>) -> Option<Ordinal> {
    fields.number()?.try_into().ok()
}
