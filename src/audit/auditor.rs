//! Collects audit entries and stores them in batches.
//!
//! An entry that precedes plaintext is waited for. The others are buffered, and
//! when the buffer is full the node refuses requests instead of losing entries.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::buffer::{Buffer, split_ids};
use super::entries::open_batch;
use super::strangers::Strangers;
use super::{AuditStore, BatchPlace};
use crate::backend::{LOSS_REMEDY, Message, codec};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Error, Result, Sequence, Timestamp};
use crate::format::BatchNumber;
use crate::keys::{KeyRing, RootKeys, audit_epoch};
use crate::metrics::METRICS;

/// What a crash can lose of the entries that are not waited for.
const STORE_EVERY: Duration = Duration::from_millis(200);
/// Outlasts one timeout of the store.
const WAIT_MAX: Duration = Duration::from_secs(5);
/// The most that counting and sealing add to the entries of a batch.
const BATCH_OVERHEAD_BYTES: usize = 80;
const FETCHES_AT_ONCE: usize = 8;

pub struct Auditor {
    pub store: Arc<dyn AuditStore>,
    keys: Arc<KeyRing>,
    entries_max: usize,
    buffer: Mutex<Buffer>,
    strangers: Mutex<Strangers>,
    /// It names this process in its batches.
    writer: u64,
    /// The batch being sent. After a failure the same one is sent again, so none is stored twice.
    sending: tokio::sync::Mutex<Option<Batch>>,
    urgent: Notify,
    progress: watch::Sender<Progress>,
}

struct Batch {
    id: u128,
    sealed: Bytes,
    entries: usize,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    stored: u64,
    batches: u64,
    is_failing: bool,
}

impl Auditor {
    pub fn new(store: Arc<dyn AuditStore>, keys: Arc<KeyRing>, entries_max: usize) -> Self {
        Self {
            store,
            keys,
            entries_max,
            buffer: Mutex::default(),
            strangers: Mutex::default(),
            writer: rand::random(),
            sending: tokio::sync::Mutex::default(),
            urgent: Notify::new(),
            progress: watch::Sender::default(),
        }
    }

    pub fn check_room(&self) -> Result<()> {
        if self.buffer.lock().is_full(self.entries_max) {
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
        let is_stored = |progress: &Progress| progress.stored >= number;
        let settled = progress.wait_for(|progress| is_stored(progress) || progress.is_failing);
        match tokio::time::timeout(WAIT_MAX, settled).await {
            Ok(Ok(progress)) if is_stored(&progress) => Ok(()),
            _ => Err(refusal()),
        }
    }

    /// For a request that had no valid key.
    pub fn count(&self, entry: AuditEntry) -> Result<()> {
        let first = self.strangers.lock().count(entry);
        first.map_or(Ok(()), |entry| self.push(entry).map(drop))
    }

    /// Stores all that it holds. If it cannot, the error says how much that is.
    pub async fn close(&self) -> Result<()> {
        self.end_period()?;
        self.flush().await.map_err(|cause| {
            let count = self.buffer.lock().len();
            Error::Unavailable(format!("audit entries that could not be stored: {count} ({cause})"))
        })
    }

    /// Never returns.
    pub async fn run(&self) {
        loop {
            let _ = tokio::time::timeout(STORE_EVERY, self.urgent.notified()).await;
            let was_failing = self.progress.borrow().is_failing;
            let is_due = self.strangers.lock().is_due();
            let counted = if is_due { self.end_period() } else { Ok(()) };
            if let Err(cause) = counted.and(self.flush().await)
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
            // The store's limit may have been lowered since the batch was cut.
            let bytes_max = self.store.batch_bytes_max();
            if sending.as_ref().is_none_or(|batch| batch.sealed.len() > bytes_max) {
                if let Err(outage @ Error::Unavailable(_)) = self.keys.root.follow_if_stale().await
                {
                    self.progress.send_modify(|progress| progress.is_failing = true);
                    return Err(outage);
                }
                *sending = Some(self.next_batch(bytes_max)?);
            }
            let Some(batch) = &*sending else { break };
            let stored = self.store.append(batch.id, batch.sealed.clone(), Timestamp::now()).await;
            self.progress.send_modify(|progress| {
                progress.stored += if stored.is_ok() { batch.entries as u64 } else { 0 };
                progress.batches += u64::from(stored.is_ok());
                progress.is_failing = stored.is_err();
            });
            stored?;
            self.buffer.lock().remove_front(batch.entries);
            METRICS.audit_buffered.dec_by(batch.entries as i64);
            *sending = None;
        }
        Ok(())
    }

    pub fn is_failing(&self) -> bool {
        self.progress.borrow().is_failing
    }

    /// The sealed batch that the last flush could not store.
    pub async fn unstored(&self) -> Option<Bytes> {
        self.sending.lock().await.as_ref().map(|batch| batch.sealed.clone())
    }

    /// `None` for an empty message, and for a damaged one whose loss has been accepted.
    pub async fn open(&self, sequence: Sequence, sealed: &[u8]) -> Result<Option<Vec<AuditEntry>>> {
        let open = |root: &RootKeys| Some(open_batch(root, sequence, sealed)?.entries);
        self.unless_damaged(sequence, sealed, open).await
    }

    /// Whether `open` would give entries, as far as the seal tells.
    pub async fn is_sound(&self, sequence: Sequence, sealed: &[u8]) -> Result<bool> {
        Ok(self.unless_damaged(sequence, sealed, |root| root.open_audit(sealed)).await?.is_some())
    }

    /// Whether a reader that goes on from there misses nothing, and gets no other history.
    pub async fn holds(&self, place: BatchPlace) -> Result<bool> {
        let (store, sequence) = (&self.store, place.sequence());
        Ok(sequence == Sequence(0)
            || match store.get(sequence).await? {
                Some(bytes) => place == BatchPlace::of(&Message { sequence, bytes }),
                // Retention may have taken just as much as the reader has.
                None => store.end().await? == sequence || store.get(sequence + 1).await?.is_some(),
            })
    }

    /// These batches, in this order. One that has expired, or whose loss was accepted, is empty.
    pub fn fetch(
        &self,
        sequences: impl Iterator<Item = Sequence> + Send + 'static,
    ) -> BoxStream<'static, Result<Message>> {
        let store = Arc::clone(&self.store);
        let fetch = move |sequence| {
            let store = Arc::clone(&store);
            async move {
                let mut bytes = store.get(sequence).await?;
                if bytes.is_none() && sequence > store.accepted().await? {
                    // Reading across a loss fails.
                    let read = store.read(sequence - 1).await?.try_next().await?;
                    let found = read.into_iter().flatten().find(|it| it.sequence == sequence);
                    bytes = found.map(|message| message.bytes);
                }
                Ok(Message { sequence, bytes: bytes.unwrap_or_default() })
            }
        };
        stream::iter(sequences).map(fetch).buffered(FETCHES_AT_ONCE).boxed()
    }

    async fn unless_damaged<T>(
        &self,
        sequence: Sequence,
        sealed: &[u8],
        open: impl FnOnce(&RootKeys) -> Option<T>,
    ) -> Result<Option<T>> {
        self.keys.root.reach_epoch(audit_epoch(sealed)).await?;
        let opened = open(&self.keys.root);
        if opened.is_none() && !sealed.is_empty() && sequence > self.store.accepted().await? {
            return Err(Error::internal(format!(
                "batch {sequence} of the audit trail is damaged, or is not this vault's. {LOSS_REMEDY}"
            )));
        }
        Ok(opened)
    }

    fn end_period(&self) -> Result<()> {
        let mut counts = self.strangers.lock().take();
        counts.try_for_each(|entry| self.push(entry).map(drop))
    }

    /// Gives how many entries there have been, with this one.
    fn push(&self, mut entry: AuditEntry) -> Result<u64> {
        let rest = split_ids(&mut entry);
        let encoded = codec::encode(&entry)?;
        let count = self.buffer.lock().push(&encoded);
        METRICS.audit_buffered.inc();
        rest.map_or(Ok(count), |rest| self.push(rest))
    }

    fn next_batch(&self, bytes_max: usize) -> Result<Batch> {
        let room = bytes_max.saturating_sub(BATCH_OVERHEAD_BYTES);
        let (bytes, entries) = self.buffer.lock().front(room);
        // A list is encoded as its length and then its items.
        let number = BatchNumber { writer: self.writer, number: self.progress.borrow().batches };
        let list = [codec::encode(&(number, entries))?, bytes].concat();
        Ok(Batch { id: rand::random(), sealed: self.keys.root.seal_audit(&list), entries })
    }
}
