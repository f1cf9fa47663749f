//! The key store on NATS, where overwriting one message rewrites a block of up to 8 MB.
//!
//! So an old page is only discarded, and the lock under which it was stored moves on instead. A lock is a secret
//! that can be hashed forwards and not back. The locks of 512 pages lie in a table, which is stored as a page is.
//! The locks of the tables lie in a stream so small that overwriting them costs little.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use async_nats::jetstream::stream::{Config, Stream};
use async_trait::async_trait;
use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::pages::page_number;
use super::stream::BlobStream;
use super::{Key, KeyStore, Revision, Visit};
use crate::backend::codec;
use crate::backend::nats::{Nats, check_keeps_all};
use crate::domain::{Error, Result};

/// Starts a locked blob, before its step. A wrapped one, as earlier releases stored a page, starts with 1.
const LOCKED: u8 = 3;
const TABLE_VERSION: u8 = 1;
const TABLE_PAGES: u32 = 512;
const TABLE_PREFIX: &str = "locks-";
/// The table of the tables' locks.
const TOP: &str = "top";
const TOP_STREAM: &str = "locks";
/// Up to this size, NATS gives a stream blocks of 32 KB.
const TOP_STREAM_BYTES: i64 = 128_000;
/// A blob names its step before anything can authenticate that.
const STEPS_MAX: u32 = 1 << 22;
/// Linux has written a table by then, even for a server that does not sync. In a power cut, its lock must not be ahead of it.
const WRITTEN_WITHIN: Duration = Duration::from_secs(40);

pub struct JetStreamKeys {
    blobs: BlobStream,
    top: BlobStream,
    stream: Stream,
    /// The last revision that was seen of each blob, and its step if it is locked.
    seen: Mutex<HashMap<String, (u64, Option<u32>)>>,
    /// The steps that the tables had, each time that `settle` looked.
    unsettled: Mutex<VecDeque<(Instant, BTreeMap<u32, u32>)>>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Lock {
    step: u32,
    secret: [u8; 16],
}

type Table = BTreeMap<u32, Lock>;

impl JetStreamKeys {
    pub const STREAM: &str = "keys";

    pub async fn open(nats: &Nats) -> Result<Self> {
        let [blobs, top] =
            [Self::STREAM, TOP_STREAM].map(|suffix| BlobStream { nats: nats.clone(), suffix });
        let stream = ensure(&blobs, Config::default()).await?;
        Ok(Self { blobs, top, stream, seen: Mutex::default(), unsettled: Mutex::default() })
    }

    /// With its revision. One that is not stored yet is empty.
    async fn table(&self, name: &str) -> Result<(Option<u64>, Table)> {
        let Some(stored) = self.get(name).await? else { return Ok(Default::default()) };
        let table = stored.bytes.strip_prefix(&[TABLE_VERSION]).map(codec::decode);
        Ok((Some(stored.number), table.and_then(Result::ok).ok_or_else(|| damaged(name))?))
    }

    /// Gives the table as it then is.
    async fn change_table(&self, name: &str, change: impl Fn(&mut Table)) -> Result<Table> {
        loop {
            let (revision, old) = self.table(name).await?;
            let mut new = old.clone();
            change(&mut new);
            if new == old {
                return Ok(new);
            }
            if self.put(name, revision, codec::encode(&(TABLE_VERSION, &new))?.into()).await? {
                return self.scrub_revisions(name).await.map(|()| new);
            }
        }
    }

    /// It makes the locks of a whole table of pages at once, so that most new pages take one write.
    async fn provide_lock(&self, table: &str, number: u32) -> Result<Lock> {
        let count = if table == TOP { 1 } else { TABLE_PAGES };
        let provide = |table: &mut Table| {
            for number in (number / count * count..).take(count as usize) {
                table.entry(number).or_insert_with(|| Lock { step: 0, secret: rand::random() });
            }
        };
        Ok(self.change_table(table, provide).await?[&number])
    }

    async fn lock(&self, table: &str, number: u32) -> Result<Option<Lock>> {
        Ok(self.table(table).await?.1.get(&number).copied())
    }

    async fn last_seen(&self, name: &str, at_least: u64) -> Result<Option<(u64, Option<u32>)>> {
        let seen = || self.seen.lock().get(name).copied();
        if seen().is_none_or(|(revision, _)| revision < at_least) {
            self.get_stored(name).await?;
        }
        Ok(seen())
    }

    async fn get_stored(&self, name: &str) -> Result<Option<Revision>> {
        let stored = match self.home_of(name).get(name).await {
            Err(_) if name == TOP && self.top.nats.stream(TOP_STREAM).await?.is_none() => None,
            // The first lock may have made the stream just now.
            Err(_) if name == TOP => self.top.get(name).await?,
            stored => stored?,
        };
        Ok(stored.inspect(|it| self.note(name, it.number, &it.bytes)))
    }

    fn note(&self, name: &str, revision: u64, stored: &[u8]) {
        self.seen.lock().insert(name.to_owned(), (revision, split(stored).map(|(step, _)| step)));
    }

    async fn scrub_revisions(&self, name: &str) -> Result<()> {
        // Another process may have put one that is not locked.
        let Some((newest, _)) = self.last_seen(name, 0).await? else { return Ok(()) };
        self.home_of(name).scrub(name, newest).await
    }

    fn home_of(&self, name: &str) -> &BlobStream {
        if name == TOP { &self.top } else { &self.blobs }
    }
}

#[async_trait]
impl KeyStore for JetStreamKeys {
    async fn get(&self, name: &str) -> Result<Option<Revision>> {
        let Some((table, number)) = place_of_lock(name) else { return self.get_stored(name).await };
        // The lock is read first, or it could have moved past the blob. Both may be new meanwhile.
        for _ in 0..2 {
            let lock = self.lock(&table, number).await?;
            let Some(Revision { number, bytes }) = self.get_stored(name).await? else {
                return Ok(None);
            };
            if let Some(bytes) = unlock(name, lock, bytes) {
                return Ok(Some(Revision { number, bytes }));
            }
        }
        Err(damaged(name))
    }

    /// A get carries its bytes as base64 in JSON, which costs both ends more than all else.
    async fn scan(&self, visit: &mut Visit<'_>) -> Result<()> {
        let (prefix, mut locks) = (self.blobs.subject(""), Table::new());
        for number in self.table(TOP).await?.1.into_keys() {
            locks.extend(self.table(&table_name(number)).await?.1);
        }
        let named = |subject: &str, bytes: &[u8]| {
            let name = subject.trim_start_matches(&prefix);
            let lock = page_number(name).and_then(|number| locks.get(&number).copied());
            visit(name, &unlock(name, lock, Bytes::copy_from_slice(bytes)).unwrap_or_default());
        };
        self.blobs.nats.scan(&self.stream, named).await
    }

    async fn put(&self, name: &str, replaces: Option<u64>, mut bytes: Bytes) -> Result<bool> {
        let mut replaced_step = None;
        if let Some((table, number)) = place_of_lock(name) {
            if let Some(revision) = replaces {
                replaced_step = self.last_seen(name, revision).await?.and_then(|(_, step)| step);
            }
            let lock = self.provide_lock(&table, number).await?;
            let step = replaced_step.map_or(lock.step, |step| lock.step.max(step + 1));
            let mut locked = [&[LOCKED][..], &step.to_be_bytes()].concat();
            lock.at(step).ok_or_else(|| damaged(name))?.key().seal(
                name.as_bytes(),
                &bytes,
                &mut locked,
            );
            bytes = locked.into();
        } else if name == TOP && replaces.is_none() {
            // Made only now, so that a command which reads needs no room on the server.
            ensure(&self.top, Config { max_bytes: TOP_STREAM_BYTES, ..Config::default() }).await?;
        }
        let Some(revision) = self.home_of(name).put(name, replaces, bytes.clone()).await? else {
            return Ok(false);
        };
        self.note(name, revision, &bytes);
        if let Some(replaced) = replaces.filter(|_| replaced_step.is_some()) {
            self.blobs.discard(replaced).await;
        }
        Ok(true)
    }

    async fn scrub(&self, name: &str) -> Result<()> {
        self.scrub_revisions(name).await?;
        let step = self.last_seen(name, 0).await?.and_then(|(_, step)| step);
        let Some(((table, number), step)) = place_of_lock(name).zip(step) else { return Ok(()) };
        self.change_table(&table, |table| advance(table, number, step)).await.map(drop)
    }

    async fn settle(&self, is_last: bool) -> Result<()> {
        let mut steps = BTreeMap::new();
        for number in self.table(TOP).await?.1.into_keys() {
            let stored = self.get_stored(&table_name(number)).await?;
            steps.extend(stored.and_then(|it| Some((number, split(&it.bytes)?.0))));
        }
        let due = {
            let mut unsettled = self.unsettled.lock();
            unsettled.push_back((Instant::now(), steps));
            let count =
                unsettled.partition_point(|(at, _)| is_last || at.elapsed() > WRITTEN_WITHIN);
            unsettled.drain(..count).next_back()
        };
        let Some((_, steps)) = due else { return Ok(()) };
        let advance_all =
            |top: &mut Table| steps.iter().for_each(|(at, step)| advance(top, *at, *step));
        self.change_table(TOP, advance_all).await?;
        // A process may have ended between the two.
        self.scrub_revisions(TOP).await
    }

    async fn check_present(&self) -> Result<()> {
        let gone = "the key store's stream is gone; run `tokenvault restore --keys-only`";
        self.blobs.nats.stream(Self::STREAM).await?.map(drop).ok_or_else(|| Error::internal(gone))
    }
}

impl Lock {
    /// `None` if it is past that step.
    fn at(self, step: u32) -> Option<Self> {
        let count = step.checked_sub(self.step).filter(|count| *count <= STEPS_MAX)?;
        let next = |secret, _| {
            let hash = Sha256::new_with_prefix("next").chain_update(secret).finalize();
            std::array::from_fn(|at| hash[at])
        };
        Some(Self { step, secret: (0..count).fold(self.secret, next) })
    }

    fn key(self) -> Key {
        Key::new(Sha256::new_with_prefix("key").chain_update(self.secret).finalize().into())
    }
}

async fn ensure(blobs: &BlobStream, config: Config) -> Result<Stream> {
    let config = Config { subjects: vec![blobs.subject("*")], deny_purge: true, ..config };
    let stream = blobs.nats.ensure_stream(blobs.suffix, config).await?;
    check_keeps_all(&stream.cached_info().config).map(|()| stream)
}

fn advance(table: &mut Table, number: u32, step: u32) {
    table.entry(number).and_modify(|lock| *lock = lock.at(step).unwrap_or(*lock));
}

/// The table that has this blob's lock, and its number there.
fn place_of_lock(name: &str) -> Option<(String, u32)> {
    match page_number(name) {
        Some(number) => Some((table_name(number / TABLE_PAGES), number)),
        None => Some((TOP.to_owned(), name.strip_prefix(TABLE_PREFIX)?.parse().ok()?)),
    }
}

fn table_name(number: u32) -> String {
    format!("{TABLE_PREFIX}{number}")
}

/// The step and the sealed bytes, if it is locked.
fn split(stored: &[u8]) -> Option<(u32, &[u8])> {
    let (step, sealed) = stored.strip_prefix(&[LOCKED])?.split_first_chunk()?;
    Some((u32::from_be_bytes(*step), sealed))
}

fn unlock(name: &str, lock: Option<Lock>, stored: Bytes) -> Option<Bytes> {
    let Some((step, sealed)) = split(&stored) else { return Some(stored) };
    lock?.at(step)?.key().open(name.as_bytes(), sealed).map(|plain| plain.into_bytes())
}

fn damaged(name: &str) -> Error {
    Error::internal(format!(
        "{name} is damaged in the key store, or its lock is gone; restore the keys from a backup"
    ))
}
