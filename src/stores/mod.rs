//! A vault's stores on either back end, and the checks that none of them is lost.

mod shared_values;
mod sizes;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::audit::{AuditStore, JetStreamAudit, SqliteAudit, TrailMark};
use crate::backend::nats::Nats;
use crate::domain::{Error, Result, Sequence};
use crate::keys::{JetStreamKeys, KeyRing, KeyStore, MasterKeys, RootKeys, SqliteKeys};
use crate::log::{
    HighWater, JetStreamLog, JetStreamMarks, Log, Marks, ServerClock, SqliteLog, SqliteMarks,
};

#[derive(Clone)]
pub struct Stores {
    pub log: Arc<dyn Log>,
    pub marks: Arc<dyn Marks>,
    pub clock: Arc<ServerClock>,
    pub keys: Arc<dyn KeyStore>,
    pub audit: Arc<dyn AuditStore>,
    pub nats: Option<Nats>,
    /// That of the embedded stores.
    pub dir: Option<PathBuf>,
}

/// What a command expects to find.
#[derive(Clone, Copy, PartialEq)]
pub enum Expecting {
    /// A vault, or nothing, in which case it makes one.
    Any,
    Existing,
    /// Nothing, or the start of a restore.
    Empty,
    /// A log whose key store was lost.
    LogOnly,
}

impl Stores {
    pub const LOG_FILE: &str = "log.sqlite";
    pub const KEYS_FILE: &str = "keys.sqlite";

    pub fn embedded(dir: &Path) -> Result<Self> {
        let (log, keys) = (dir.join(Self::LOG_FILE), dir.join(Self::KEYS_FILE));
        if keys.exists() && !log.exists() {
            return Err(log_lost());
        }
        Ok(Self {
            log: Arc::new(SqliteLog::open(&log)?),
            marks: Arc::new(SqliteMarks::open(&dir.join("mark.sqlite"))?),
            clock: Arc::default(),
            keys: Arc::new(SqliteKeys::open(&keys)?),
            audit: Arc::new(SqliteAudit::open(&dir.join("audit.sqlite"))?),
            nats: None,
            dir: Some(dir.to_owned()),
        })
    }

    /// The log's stream is made first, so keys without it mean that it was lost.
    pub async fn jetstream(nats: &Nats, expecting: Expecting) -> Result<Self> {
        let has_keys = nats.stream(JetStreamKeys::STREAM).await?.is_some();
        match nats.stream(JetStreamLog::STREAM).await? {
            None if has_keys => return Err(log_lost()),
            None if matches!(expecting, Expecting::Existing | Expecting::LogOnly) => {
                return Err(Error::internal(
                    "NATS has no such vault; check --nats and --vault, restore a backup, or delete the index folder to start a new vault",
                ));
            }
            Some(_) if expecting == Expecting::LogOnly => {}
            Some(log) if !has_keys && log.cached_info().state.last_sequence > 0 => {
                return Err(keys_lost());
            }
            _ => {}
        }
        Ok(Self {
            log: Arc::new(JetStreamLog::open(nats).await?),
            marks: Arc::new(JetStreamMarks { nats: nats.clone() }),
            clock: Arc::new(ServerClock::of(nats).await?),
            keys: Arc::new(JetStreamKeys::open(nats).await?),
            audit: Arc::new(JetStreamAudit::open(nats).await?),
            nats: Some(nats.clone()),
            dir: None,
        })
    }

    /// Refuses stores that a vault cannot be kept in. A backup can still be taken from them.
    pub async fn check_fit(&self) -> Result<()> {
        let Some(nats) = &self.nats else { return Ok(()) };
        nats.check_payload_limit()?;
        nats.check_durable().await
    }

    pub fn high_water(&self, root: &RootKeys) -> HighWater {
        HighWater::new(&self.log, &self.marks, &root.chain, root.identity)
    }

    pub fn trail_mark<'a>(&'a self, keys: &'a KeyRing) -> TrailMark<'a> {
        TrailMark { store: &*self.audit, log: &self.log, marks: &*self.marks, keys }
    }

    pub async fn unlock(&self, master: MasterKeys, may_create: bool) -> Result<KeyRing> {
        // In this order, so that another node founding the vault meanwhile is not taken for damage.
        let is_founded = RootKeys::is_founded(&*self.keys).await?;
        let is_empty = self.log.end().await? == Sequence(0);
        let root = match RootKeys::load(&*self.keys, &master).await? {
            Some(_) if is_founded && is_empty => return Err(log_lost()),
            Some(root) => root,
            None if is_empty && may_create => RootKeys::create(&*self.keys, &master).await?,
            None if is_empty => {
                return Err(Error::internal(
                    "the vault has not been created; finish its restore, or start a node that can write to make an empty one",
                ));
            }
            None => return Err(keys_lost()),
        };
        Ok(KeyRing::new(root, Arc::clone(&self.keys), master))
    }
}

fn log_lost() -> Error {
    Error::internal("this vault's log is gone or empty; restore it from a backup")
}

fn keys_lost() -> Error {
    Error::internal(
        "this vault's key store is gone or empty; if a restore was interrupted, run it again, and else run `tokenvault restore --keys-only`",
    )
}
