//! A node's life: starting on its stores, its background work, and stopping.

mod background_tasks;
mod deletion_clock;
mod erasure;
mod health;
mod keyless;
#[cfg(test)]
mod openapi;
mod purge;
mod rebuild;
mod retention;
mod site;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use background_tasks::FOLLOW_KEY_EVERY;
pub use deletion_clock::DeletionClock;
pub use site::serve;

use self::background_tasks::BackgroundTasks;

use self::erasure::Erased;
use self::purge::Purges;
use self::rebuild::Rebuild;
use crate::audit::{Auditor, TrailIndex};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::{Error, Position, Result, Timestamp};
use crate::features::admin::Admin;
use crate::features::changes::Changes;
use crate::features::proxy::Proxies;
use crate::index::{Folder, Tuning};
use crate::keys::MasterKeys;
use crate::protocol::view::StoreSize;
use crate::stores::Stores;
use crate::vault::{Settings, Vault};
use crate::write::Follower;

pub struct Node {
    pub vault: Arc<Vault>,
    pub admin: Arc<Admin>,
    changes: Arc<Changes>,
    proxies: Arc<Proxies>,
    rebuild: parking_lot::Mutex<Rebuild>,
    /// When the node started without an index, until it has built the indexes that were defined by then.
    replayed_at: parking_lot::Mutex<Option<Timestamp>>,
    background_tasks: BackgroundTasks,
    erased: Erased,
    purges: Purges,
    deletion_clock: DeletionClock,
    store_sizes: parking_lot::Mutex<BTreeMap<String, StoreSize>>,
}

pub struct Options {
    pub vault: Settings,
    pub tuning: Tuning,
    /// Show the tokens as they stood at this position.
    pub frozen_at: Option<Position>,
    pub archive_retention: Option<Duration>,
    pub audit_retention: Option<Duration>,
    /// In entries.
    pub audit_buffer: u32,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            vault: Settings::default(),
            tuning: Tuning::default(),
            frozen_at: None,
            archive_retention: None,
            audit_retention: None,
            audit_buffer: 100_000,
        }
    }
}

impl Node {
    /// Returns before the index has caught up; `caught_up` waits for that.
    pub async fn open(
        stores: Stores,
        master: MasterKeys,
        index: &Path,
        options: Options,
    ) -> Result<Arc<Self>> {
        stores.check_fit().await?;
        stores.keys.check_present().await?;
        let keys = Arc::new(stores.unlock(master, !options.vault.is_read_only).await?);
        let [lease_file, clock_file, run_file] =
            ["lease", DeletionClock::FILE, "run"].map(|name| index.with_file_name(name));
        Folder::current(index).remove_others();
        let index =
            Follower::open_index(&stores, &keys, || Folder::current(index), options.tuning).await?;
        let purges = Purges::open(&index.root(), &index.snapshot(), keys.master_key_id().await?);
        let erased = Erased::open(index.root().with_file_name("erased"), &keys);
        let trail_index = TrailIndex::open(index.root().join("trail"), Arc::clone(&keys.root));
        let replayed_at =
            (index.snapshot().head.position == Position(0)).then(&*options.vault.clock);
        let auditor = Arc::new(Auditor::new(
            Arc::clone(&stores.audit),
            Arc::clone(&keys),
            options.audit_buffer as usize,
        ));
        auditor.record(AuditEntry::new("node start", 200)).await?;
        let follower = Arc::new(Follower::new(&stores, keys, index, options.frozen_at).await?);
        let last_commit = follower.chain.last_commit(&*stores.log).await?.map(|it| it.recorded_at);
        let deletion_clock =
            DeletionClock::open(clock_file, last_commit.unwrap_or_else(&*options.vault.clock));
        // Before a commit with a wrong time can stand in for the file. The sweep reports a full disk.
        let _ = deletion_clock.save();
        let (vault, outbound) = (
            Vault::start(follower, auditor, trail_index, run_file, &options.vault)?,
            &options.vault.outbound,
        );
        let vault = Arc::new(vault);
        let changes = Arc::new(Changes::new(&vault, Arc::clone(outbound), lease_file));
        let node = Arc::new(Self {
            admin: Arc::new(Admin {
                vault: Arc::clone(&vault),
                outbound: Arc::clone(outbound),
                changes: Arc::clone(&changes),
            }),
            proxies: Arc::new(Proxies {
                vault: Arc::clone(&vault),
                outbound: Arc::clone(outbound),
            }),
            changes,
            vault: Arc::clone(&vault),
            rebuild: parking_lot::Mutex::default(),
            replayed_at: replayed_at.into(),
            background_tasks: BackgroundTasks::default(),
            erased,
            purges,
            deletion_clock,
            store_sizes: Default::default(),
        });
        // A node must start on a full or damaged store too. Its background work tries again.
        if let Err(cause) = vault.begin_run().await.and(vault.share_usage().await) {
            tracing::warn!(%cause, "cannot use the marks that the nodes share");
        }
        BackgroundTasks::start(&node, &options);
        if let Some(nats) = stores.nats {
            if !vault.is_read_only
                && let Err(cause) = nats.bound("audit").await
            {
                tracing::warn!(%cause, "the audit trail has no limit, and can take the log's room; give its stream a max_bytes");
            }
            node.background_tasks.spawn(async move { nats.warn_of_unsafe_servers().await });
        }
        Ok(node)
    }

    /// Answers the calls that are waiting for a change, so that they do not hold up a stop.
    pub fn begin_stopping(&self) {
        self.changes.begin_stopping();
    }

    pub async fn close(&self) -> Result<()> {
        self.background_tasks.stop().await;
        if let Err(cause) = self.changes.give_up_lease().await {
            tracing::warn!(%cause, "stopping without handing the subscriptions over");
        }
        self.vault.writer.stop().await;
        self.erased.save(true);
        if self.vault.check_ready().is_ok()
            && let Err(cause) = self.track_high_water().await
        {
            tracing::error!(%cause, "stopping without recording how far the log has reached");
        }
        self.vault.auditor.record(AuditEntry::new("node stop", 200)).await?;
        let audited = self.vault.auditor.close().await;
        if audited.is_ok()
            && let Err(cause) = self.leave_marks().await
        {
            tracing::error!(%cause, "stopping without recording how far the audit trail has reached");
        }
        let follower = Arc::clone(&self.vault.follower);
        let saved = tokio::task::spawn_blocking(move || follower.index.close()).await;
        audited.and(saved.map_err(Error::internal)?.map_err(|cause| {
            Error::Unavailable(format!(
                "cannot save the index; the next start will read it from the log: {cause}"
            ))
        }))
    }

    async fn leave_marks(&self) -> Result<()> {
        if self.vault.check_ready().is_ok() && !self.vault.is_read_only {
            self.vault.trail_mark().raise().await?;
            self.vault.follower.keys.store.settle(true).await?;
        }
        self.vault.share_usage().await.and(self.vault.end_run().await)
    }
}
