//! Starting and stopping a vault on its stores.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::Vault;
use super::chores::Chores;
use crate::backend::nats::Nats;
use crate::domain::time::Clock;
use crate::domain::{Error, Result, Timestamp};
use crate::index::{Index, Tuning};
use crate::keys::{JetStreamKeys, KeyRing, KeyStore, MasterKeys, RootKeys, SqliteKeys};
use crate::log::{JetStreamLog, Log, SqliteLog};
use crate::write::{Follower, Writer};

pub struct Stores {
    pub log: Arc<dyn Log>,
    pub keys: Arc<dyn KeyStore>,
}

pub struct Options {
    pub clock: Clock,
    pub tuning: Tuning,
    /// How long searches go on while the log is unreachable.
    pub stale_after: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            clock: Arc::new(Timestamp::now),
            tuning: Tuning { flush_events: 50_000, cache_bytes: 128 << 20 },
            stale_after: Duration::from_secs(300),
        }
    }
}

impl Stores {
    pub const LOG_FILE: &str = "log.sqlite";
    pub const KEYS_FILE: &str = "keys.sqlite";

    pub fn embedded(dir: &Path) -> Result<Self> {
        let (log, keys) = (dir.join(Self::LOG_FILE), dir.join(Self::KEYS_FILE));
        if keys.exists() && !log.exists() {
            return Err(lost("log"));
        }
        Ok(Self { log: Arc::new(SqliteLog::open(&log)?), keys: Arc::new(SqliteKeys::open(&keys)?) })
    }

    /// The log's stream is made first, so keys without it mean that it was lost.
    /// `is_known` says that this node has seen the vault before: then nothing is made.
    pub async fn jetstream(nats: &Nats, is_known: bool) -> Result<Self> {
        let has_keys = nats.stream(JetStreamKeys::STREAM).await?.is_some();
        match nats.stream(JetStreamLog::STREAM).await? {
            None if has_keys => return Err(lost("log")),
            None if is_known => {
                return Err(Error::internal(
                    "the data folder has an index, but NATS has no such vault; check --nats and --vault, \
                     restore a backup, or delete the index folder to start a new vault",
                ));
            }
            Some(log) if !has_keys && log.cached_info().state.last_sequence > 0 => {
                return Err(lost("key store"));
            }
            _ => {}
        }
        Ok(Self {
            log: Arc::new(JetStreamLog::open(nats).await?),
            keys: Arc::new(JetStreamKeys::open(nats).await?),
        })
    }

    /// Creates the root keys if the vault is new.
    pub async fn unlock(&self, master: MasterKeys) -> Result<KeyRing> {
        // In this order, so that another node founding the vault meanwhile is not taken for damage.
        let is_founded = RootKeys::is_founded(&*self.keys).await?;
        let is_empty = self.log.end().await? == 0;
        let root = match RootKeys::load(&*self.keys, &master).await? {
            Some(_) if is_founded && is_empty => return Err(lost("log")),
            Some(root) => root,
            None if is_empty => RootKeys::create(&*self.keys, &master).await?,
            None => return Err(lost("key store")),
        };
        Ok(KeyRing::new(root, Arc::clone(&self.keys), master))
    }
}

impl Vault {
    /// Returns before the index has caught up; `caught_up` waits for that.
    pub async fn open(
        stores: Stores,
        master: MasterKeys,
        index: &Path,
        options: Options,
    ) -> Result<Arc<Self>> {
        let keys = Arc::new(stores.unlock(master).await?);
        let index = Index::open(index, &keys, options.tuning).await?;
        let follower = Arc::new(Follower::new(stores.log, keys, index).await?);
        let writer = Writer::start(Arc::clone(&follower), Arc::clone(&options.clock))?;
        let Options { clock, stale_after, .. } = options;
        let vault =
            Arc::new(Self { follower, writer, clock, stale_after, chores: Chores::default() });
        Chores::start(&vault);
        Ok(vault)
    }

    pub async fn caught_up(&self) -> Result<()> {
        let mut progress = self.follower.progress.subscribe();
        let settled = progress
            .wait_for(|progress| progress.confirmed.is_some() || progress.failure.is_some())
            .await;
        settled.map_err(Error::internal)?.failure.clone().map_or(Ok(()), Err)
    }

    /// Resolves if the log turns out to be damaged. The node must then stop.
    pub async fn failure(&self) -> Error {
        let mut progress = self.follower.progress.subscribe();
        let failed = progress.wait_for(|progress| progress.failure.is_some()).await;
        failed
            .ok()
            .and_then(|progress| progress.failure.clone())
            .unwrap_or_else(|| Error::internal("the writer stopped"))
    }

    pub async fn close(&self) -> Result<()> {
        self.chores.stop().await;
        self.writer.stop().await;
        let follower = Arc::clone(&self.follower);
        tokio::task::spawn_blocking(move || follower.index.close())
            .await
            .map_err(Error::internal)?
    }
}

fn lost(what: &str) -> Error {
    Error::internal(format!("this vault's {what} is gone or empty; restore it from a backup"))
}
