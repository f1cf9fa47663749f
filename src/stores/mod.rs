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
    HighWater, JetStreamMarks, JetStreamVolumes, Log, Marks, ServerClock, SqliteMarks,
    SqliteVolumes, VolumeLog, Volumes,
};

#[derive(Clone)]
pub struct Stores {
    pub log: Arc<dyn Log>,
    /// Those of the log.
    pub volumes: Arc<dyn Volumes>,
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
    pub const KEYS_FILE: &str = "keys.sqlite";

    /// Whether the folder has a log or its keys.
    pub fn are_in(dir: &Path) -> bool {
        dir.join(Self::KEYS_FILE).exists() || SqliteVolumes::are_in(dir)
    }

    pub fn embedded(dir: &Path) -> Result<Self> {
        let (keys, volumes) = (dir.join(Self::KEYS_FILE), SqliteVolumes::new(dir));
        match (keys.exists(), SqliteVolumes::are_in(dir)) {
            (true, false) => return Err(log_lost()),
            (false, false) => volumes.create_first()?,
            (_, true) => {}
        }
        let volumes: Arc<dyn Volumes> = Arc::new(volumes);
        Ok(Self {
            log: Arc::new(VolumeLog::new(Arc::clone(&volumes))),
            volumes,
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
        let volumes = JetStreamVolumes::new(nats);
        match volumes.is_used().await? {
            None if has_keys => return Err(log_lost()),
            None if matches!(expecting, Expecting::Existing | Expecting::LogOnly) => {
                return Err(Error::internal(
                    "NATS has no such vault; check --nats and --vault, restore a backup, or delete the index folder to start a new vault",
                ));
            }
            None => volumes.create_first().await?,
            Some(true) if !has_keys && expecting != Expecting::LogOnly => return Err(keys_lost()),
            Some(_) => {}
        }
        let volumes: Arc<dyn Volumes> = Arc::new(volumes);
        Ok(Self {
            log: Arc::new(VolumeLog::new(Arc::clone(&volumes))),
            volumes,
            marks: Arc::new(JetStreamMarks { nats: nats.clone() }),
            keys: Arc::new(JetStreamKeys::open(nats).await?),
            clock: Arc::new(ServerClock::of(nats).await?),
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

    pub fn high_water(&self, root: &Arc<RootKeys>) -> HighWater {
        HighWater::new(&self.log, &self.marks, root)
    }

    pub fn trail_mark<'a>(&'a self, keys: &'a KeyRing) -> TrailMark<'a> {
        TrailMark { store: &*self.audit, log: &self.log, marks: &*self.marks, keys }
    }

    pub async fn unlock(&self, master: MasterKeys, may_create: bool) -> Result<KeyRing> {
        // In this order, so that another node founding the vault meanwhile is not taken for damage.
        let is_founded = RootKeys::is_founded(&*self.keys).await?;
        let is_empty = self.log.end().await? == Sequence(0);
        let root = match RootKeys::load(&self.keys, &master).await? {
            Some(_) if is_founded && is_empty => return Err(log_lost()),
            Some(root) => root,
            None if is_empty && may_create => RootKeys::create(&self.keys, &master).await?,
            None if is_empty => {
                return Err(Error::internal(
                    "the vault has not been created; finish its restore, or start a node that can write to make an empty one",
                ));
            }
            None => return Err(keys_lost()),
        };
        Ok(KeyRing::new(root))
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
