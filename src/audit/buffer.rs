//! Audit entries that wait for their store, already encoded and cut into batches.

use std::collections::VecDeque;

use crate::domain::audit_entry::AuditEntry;

/// Fits NATS's default payload.
const BATCH_BYTES: usize = 512 << 10;

/// A longer list of ids continues in another entry, so that every entry fits a batch.
const ENTRY_IDS_BYTES: usize = 256 << 10;

#[derive(Default)]
pub struct Buffer {
    batches: VecDeque<Encoded>,
    entries: usize,
    bytes: usize,
    /// How many entries were ever put here.
    pub count: u64,
}

/// Entries end to end. Encoding them at once lets a request free its own memory, while it is cached.
#[derive(Default)]
pub struct Encoded {
    pub bytes: Vec<u8>,
    pub entries: usize,
}

impl Buffer {
    pub fn is_full(&self, entries_max: usize) -> bool {
        // An ordinary entry is well under a kibibyte.
        self.entries >= entries_max || self.bytes >= (entries_max << 10).max(BATCH_BYTES)
    }

    /// Gives how many entries there have been, with this one.
    pub fn push(&mut self, entry: &[u8]) -> u64 {
        let open = self.batches.pop_back_if(|batch| batch.bytes.len() < BATCH_BYTES);
        let mut batch = open.unwrap_or_default();
        batch.bytes.extend_from_slice(entry);
        batch.entries += 1;
        self.batches.push_back(batch);
        self.entries += 1;
        self.bytes += entry.len();
        self.count += 1;
        self.count
    }

    pub fn pop(&mut self) -> Encoded {
        let batch = self.batches.pop_front().unwrap_or_default();
        self.entries -= batch.entries;
        self.bytes -= batch.bytes.len();
        batch
    }
}

/// Moves the ids that do not fit into a copy of the entry.
pub fn split_ids(entry: &mut AuditEntry) -> Option<AuditEntry> {
    let mut bytes = 0;
    let mut overflow = |ids: &mut Vec<String>| {
        let fitting = ids.iter().take_while(|id| {
            bytes += id.len() + 3;
            bytes <= ENTRY_IDS_BYTES
        });
        let count = fitting.count();
        ids.split_off(count)
    };
    let (token_ids, object_ids) = (overflow(&mut entry.token_ids), overflow(&mut entry.object_ids));
    (!token_ids.is_empty() || !object_ids.is_empty()).then(|| AuditEntry {
        token_ids,
        object_ids,
        ..entry.clone()
    })
}
