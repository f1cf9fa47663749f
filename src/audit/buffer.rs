//! Audit entries that wait for their store, already encoded.

use std::collections::VecDeque;

use crate::backend::nats::PAYLOAD_BYTES_MIN;
use crate::domain::audit_entry::{AuditEntry, random_id};
use crate::domain::id_list::IdList;

/// A larger batch would store no faster, and a page of the trail holds whole batches.
const BATCH_BYTES: usize = 512 << 10;
/// Reading one token's entries fetches whole batches, so those are this small while the store keeps up.
const USUAL_BATCH_BYTES: usize = 32 << 10;
/// If it does not, a batch takes this part of all that waits.
const BACKLOG_BATCHES: usize = 32;

/// A longer list of ids continues in another entry, so that every entry fits a batch on any server.
const ENTRY_IDS_BYTES: usize = 96 << 10;
const _: () =
    assert!(ENTRY_IDS_BYTES + (32 << 10) < PAYLOAD_BYTES_MIN, "room for the other fields");

/// Entries end to end. Encoding them at once lets a request free its own memory, while it is cached.
#[derive(Default)]
pub struct Buffer {
    bytes: VecDeque<u8>,
    lengths: VecDeque<usize>,
    /// How many entries were ever put here.
    pub count: u64,
}

impl Buffer {
    pub fn is_full(&self, entries_max: usize) -> bool {
        // An ordinary entry is well under a kibibyte.
        self.lengths.len() >= entries_max
            || self.bytes.len() >= (entries_max << 10).max(BATCH_BYTES)
    }

    pub fn len(&self) -> usize {
        self.lengths.len()
    }

    /// Gives how many entries there have been, with this one.
    pub fn push(&mut self, entry: &[u8]) -> u64 {
        self.bytes.extend(entry);
        self.lengths.push_back(entry.len());
        self.count += 1;
        self.count
    }

    /// The oldest entries that fit, at least one, and how many they are.
    pub fn front(&self, bytes_max: usize) -> (Vec<u8>, usize) {
        let usual = (self.bytes.len() / BACKLOG_BATCHES).clamp(USUAL_BATCH_BYTES, BATCH_BYTES);
        let (mut bytes, mut entries) = (0, 0);
        for length in &self.lengths {
            if entries > 0 && bytes + length > bytes_max.min(usual) {
                break;
            }
            (bytes, entries) = (bytes + length, entries + 1);
        }
        let (first, second) = self.bytes.as_slices();
        let in_first = bytes.min(first.len());
        ([&first[..in_first], &second[..bytes - in_first]].concat(), entries)
    }

    pub fn remove_front(&mut self, entries: usize) {
        let bytes: usize = self.lengths.drain(..entries).sum();
        self.bytes.drain(..bytes);
        if self.bytes.is_empty() {
            // An outage may have made it large.
            self.bytes.shrink_to(BATCH_BYTES);
        }
    }
}

/// Moves the ids that do not fit into a copy of the entry.
pub fn split_ids(entry: &mut AuditEntry) -> Option<AuditEntry> {
    let mut bytes = 0;
    let mut overflow = |ids: &mut IdList| {
        let fitting = ids.iter().take_while(|id| {
            bytes += id.len() + 3;
            bytes <= ENTRY_IDS_BYTES
        });
        let count = fitting.count();
        ids.split_off(count)
    };
    let (token_ids, object_ids) = (overflow(&mut entry.token_ids), overflow(&mut entry.object_ids));
    let (revealed_ids, deleted_ids) =
        (overflow(&mut entry.revealed_ids), overflow(&mut entry.deleted_ids));
    [&token_ids, &object_ids, &revealed_ids, &deleted_ids].iter().any(|ids| !ids.is_empty()).then(
        || AuditEntry {
            id: random_id(),
            revealed_ids,
            deleted_ids,
            token_ids,
            object_ids,
            ..entry.clone()
        },
    )
}
