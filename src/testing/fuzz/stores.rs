//! As much of the three stores as a restore uses, in memory, where no write waits for a disk.

use std::collections::BTreeMap;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use crate::audit::AuditStore;
use crate::backend::{Batches, Message};
use crate::domain::{Result, Sequence, Timestamp};
use crate::keys::{KeyStore, Revision};
use crate::log::{Log, Marked, Marks, Turns};

#[derive(Default)]
pub struct Memory {
    pub log: Mutex<Vec<Bytes>>,
    pub keys: Mutex<BTreeMap<String, Bytes>>,
    pub audit: Mutex<Vec<Bytes>>,
    marks: Mutex<BTreeMap<Marked, Bytes>>,
}

#[async_trait]
impl Log for Memory {
    async fn append(&self, after: Sequence, message: Bytes) -> Result<bool> {
        let mut log = self.log.lock();
        Ok((log.len() as u64 == after.0).then(|| log.push(message)).is_some())
    }

    async fn end(&self) -> Result<Sequence> {
        Ok(Sequence(self.log.lock().len() as u64))
    }

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>> {
        Ok(self.log.lock().get(sequence.0 as usize - 1).cloned())
    }

    async fn last(&self) -> Result<Option<Bytes>> {
        Ok(self.log.lock().last().cloned())
    }

    async fn for_writer(self: std::sync::Arc<Self>) -> (std::sync::Arc<dyn Log>, Turns) {
        unreachable!("a restore has no writer")
    }

    fn read(&self, after: Sequence, _end: Sequence) -> Batches {
        one_batch(&self.log.lock(), after)
    }

    fn may_recover_soon(&self) -> bool {
        false
    }

    /// Above the fixture's largest commit, and below a fuzzer's largest input.
    fn message_bytes_max(&self) -> usize {
        4_000
    }
}

#[async_trait]
impl Marks for Memory {
    async fn get(&self, of: Marked) -> Result<Option<Message>> {
        Ok(self
            .marks
            .lock()
            .get(&of)
            .cloned()
            .map(|bytes| Message { sequence: Sequence(1), bytes }))
    }

    async fn put(&self, of: Marked, _replaces: Option<Sequence>, mark: Bytes) -> Result<bool> {
        self.marks.lock().insert(of, mark);
        Ok(true)
    }
}

#[async_trait]
impl KeyStore for Memory {
    async fn get(&self, name: &str) -> Result<Option<Revision>> {
        Ok(self.keys.lock().get(name).map(|bytes| Revision { number: 1, bytes: bytes.clone() }))
    }

    async fn put(&self, name: &str, _replaces: Option<u64>, bytes: Bytes) -> Result<bool> {
        Ok(self.keys.lock().insert(name.to_owned(), bytes).is_none())
    }

    async fn scrub(&self, _name: &str) -> Result<()> {
        Ok(())
    }
}

#[async_trait]
impl AuditStore for Memory {
    async fn append(&self, _id: u128, batch: Bytes, _at: Timestamp) -> Result<()> {
        self.audit.lock().push(batch);
        Ok(())
    }

    async fn end(&self) -> Result<Sequence> {
        Ok(Sequence(self.audit.lock().len() as u64))
    }

    async fn get(&self, sequence: Sequence) -> Result<Option<Bytes>> {
        Ok(self.audit.lock().get(sequence.0 as usize - 1).cloned())
    }

    async fn first(&self) -> Result<Sequence> {
        Ok(Sequence(AuditStore::end(self).await?.0.min(1)))
    }

    async fn last_before(&self, _: Timestamp) -> Result<Sequence> {
        Ok(Sequence(0))
    }

    async fn read(&self, after: Sequence) -> Result<Batches> {
        Ok(one_batch(&self.audit.lock(), after))
    }

    async fn accepted(&self) -> Result<Sequence> {
        Ok(Sequence(0))
    }

    async fn accept_loss(&self) -> Result<()> {
        Ok(())
    }

    async fn keep_for(&self, _retention: Duration, _now: Timestamp) -> Result<()> {
        Ok(())
    }
}

fn one_batch(stored: &[Bytes], after: Sequence) -> Batches {
    let numbered = (1..).zip(stored.iter().cloned()).skip(after.0 as usize);
    stream::iter([Ok(numbered
        .map(|(sequence, bytes)| Message { sequence: Sequence(sequence), bytes })
        .collect())])
    .boxed()
}
