//! Collects audit entries and stores them in batches.
//!
//! An entry that precedes plaintext is waited for. The others are buffered, and
//! when the buffer is full the node refuses requests instead of losing entries.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::AuditStore;
use crate::backend::codec;
use crate::domain::trail::AuditEntry;
use crate::domain::{Error, Result};
use crate::keys::KeyRing;
use crate::metrics::METRICS;

/// What a crash can lose of the entries that are not waited for.
const STORE_EVERY: Duration = Duration::from_millis(200);
/// Fits NATS's default payload.
const BATCH_BYTES: usize = 512 << 10;
/// A longer list of ids continues in another entry, so that every entry fits a batch.
const ENTRY_IDS_BYTES: usize = 256 << 10;
/// Outlasts one timeout of the store.
const WAIT_MAX: Duration = Duration::from_secs(5);

pub struct Auditor {
    pub store: Arc<dyn AuditStore>,
    keys: Arc<KeyRing>,
    entries_max: usize,
    buffer: Mutex<Buffer>,
    /// The batch being sent. After a failure the same one is sent again, so none is stored twice.
    sending: tokio::sync::Mutex<Option<Batch>>,
    urgent: Notify,
    progress: watch::Sender<Progress>,
}

#[derive(Default)]
struct Buffer {
    batches: VecDeque<Encoded>,
    entries: usize,
    bytes: usize,
    /// How many entries were ever put here.
    count: u64,
}

/// Entries end to end. Encoding them at once lets a request free its own memory, while it is cached.
#[derive(Default)]
struct Encoded {
    bytes: Vec<u8>,
    entries: usize,
}

struct Batch {
    id: u128,
    sealed: Bytes,
    entries: u64,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    stored: u64,
    is_failing: bool,
}

impl Auditor {
    pub fn new(store: Arc<dyn AuditStore>, keys: Arc<KeyRing>, entries_max: usize) -> Self {
        Self {
            store,
            keys,
            entries_max,
            buffer: Mutex::default(),
            sending: tokio::sync::Mutex::default(),
            urgent: Notify::new(),
            progress: watch::Sender::default(),
        }
    }

    pub fn check_room(&self) -> Result<()> {
        let buffer = self.buffer.lock();
        // An ordinary entry is well under a kibibyte.
        if buffer.entries >= self.entries_max
            || buffer.bytes >= (self.entries_max << 10).max(BATCH_BYTES)
        {
            return Err(Error::Unavailable(
                "the audit trail cannot be stored, and its buffer is full".into(),
            ));
        }
        Ok(())
    }

    /// If the entry says that plaintext was revealed, this returns only once it is durable.
    pub async fn record(&self, entry: AuditEntry) -> Result<()> {
        let refusal = || {
            Error::Unavailable(
                "the audit trail cannot be stored, so no plaintext is revealed".into(),
            )
        };
        if !entry.revealed {
            return self.push(entry).map(drop);
        }
        let mut progress = self.progress.subscribe();
        if progress.borrow().is_failing {
            self.push(AuditEntry { status: 503, revealed: false, ..entry })?;
            return Err(refusal());
        }
        let number = self.push(entry)?;
        self.urgent.notify_one();
        let settled = tokio::time::timeout(
            WAIT_MAX,
            progress.wait_for(|progress| progress.stored >= number || progress.is_failing),
        );
        if settled
            .await
            .is_ok_and(|progress| progress.is_ok_and(|progress| progress.stored >= number))
        {
            Ok(())
        } else {
            Err(refusal())
        }
    }

    /// Never returns.
    pub async fn run(&self) {
        loop {
            let _ = tokio::time::timeout(STORE_EVERY, self.urgent.notified()).await;
            let was_failing = self.progress.borrow().is_failing;
            if let Err(cause) = self.flush().await
                && !was_failing
            {
                tracing::warn!(%cause, "the audit trail cannot be stored; entries wait in memory");
            }
        }
    }

    /// Stores every entry recorded so far.
    pub async fn flush(&self) -> Result<()> {
        let wanted = self.buffer.lock().count;
        let mut sending = self.sending.lock().await;
        while self.progress.borrow().stored < wanted {
            if sending.is_none() {
                *sending = Some(self.next_batch()?);
            }
            let Some(batch) = &*sending else { break };
            let stored = self.store.append(batch.id, batch.sealed.clone()).await;
            self.progress.send_modify(|progress| {
                progress.stored += if stored.is_ok() { batch.entries } else { 0 };
                progress.is_failing = stored.is_err();
            });
            stored?;
            METRICS.audit_buffered.dec_by(batch.entries.cast_signed());
            *sending = None;
        }
        Ok(())
    }

    /// `None` for a message that is not one of this vault's batches.
    pub fn open(&self, sealed: &[u8]) -> Option<Vec<AuditEntry>> {
        codec::decode(&self.keys.root.open_audit(sealed)?).ok()
    }

    /// Gives how many entries there have been, with this one.
    fn push(&self, mut entry: AuditEntry) -> Result<u64> {
        let rest = split_ids(&mut entry);
        let encoded = codec::encode(&entry)?;
        let count = self.buffer.lock().push(&encoded);
        METRICS.audit_buffered.inc();
        rest.map_or(Ok(count), |rest| self.push(rest))
    }

    fn next_batch(&self) -> Result<Batch> {
        let Encoded { bytes, entries } = self.buffer.lock().pop();
        // A list is encoded as its length and then its items.
        let list = [codec::encode(&entries)?, bytes].concat();
        Ok(Batch {
            id: rand::random(),
            sealed: self.keys.root.seal_audit(&list),
            entries: entries as u64,
        })
    }
}

impl Buffer {
    fn push(&mut self, entry: &[u8]) -> u64 {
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

    fn pop(&mut self) -> Encoded {
        let batch = self.batches.pop_front().unwrap_or_default();
        self.entries -= batch.entries;
        self.bytes -= batch.bytes.len();
        batch
    }
}

/// Moves the ids that do not fit into a copy of the entry.
fn split_ids(entry: &mut AuditEntry) -> Option<AuditEntry> {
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
