//! A node's life: starting on its stores, its background work, and stopping.

mod background_tasks;
mod deletion_clock;
mod erasure;
mod health;
mod progress;
mod purge;
mod rebuild;
mod retention;
mod runs;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::stores::Stores;
pub use background_tasks::{BackgroundTasks, FOLLOW_KEY_EVERY};
pub use deletion_clock::DeletionClock;
pub use erasure::Erased;
pub use purge::Purges;
pub use rebuild::Rebuild;
pub use runs::Runs;

use super::Vault;
use super::callers::{Capacity, Throttle};
use super::changes::Deliveries;
use crate::audit::Auditor;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::blind::Subject;
use crate::domain::time::Clock;
use crate::domain::{Error, Result, Timestamp};
use crate::index::{Folder, Index, Tuning};
use crate::keys::MasterKeys;
use crate::outbound::Outbound;
use crate::write::{Follower, Writer};

pub struct Options {
    pub clock: Clock,
    pub tuning: Tuning,
    /// How long searches go on while the log is unreachable.
    pub stale_after: Duration,
    pub is_read_only: bool,
    /// Show the tokens as they stood at this position.
    pub frozen_at: Option<u64>,
    pub archive_retention: Option<Duration>,
    pub audit_retention: Option<Duration>,
    /// In entries.
    pub audit_buffer: u32,
    /// Each second, for each application.
    pub rate_limit: u32,
    /// Each minute, for each address.
    pub failed_logins: u32,
    /// For all requests in flight.
    pub request_memory_bytes: usize,
    pub outbound: Arc<Outbound>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            clock: Arc::new(Timestamp::now),
            tuning: Tuning::default(),
            is_read_only: false,
            frozen_at: None,
            archive_retention: None,
            audit_retention: None,
            audit_buffer: 100_000,
            rate_limit: 50_000,
            failed_logins: 300,
            request_memory_bytes: 512 << 20,
            outbound: Arc::default(),
            stale_after: Duration::from_secs(300),
        }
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
        stores.check_fit().await?;
        stores.keys.check_present().await?;
        let keys = Arc::new(stores.unlock(master, !options.is_read_only).await?);
        let (lease_file, clock_file) =
            (index.with_file_name("lease"), index.with_file_name("clock"));
        let runs = Runs::new(index.with_file_name("run"));
        Folder::current(index).remove_others();
        let index = Index::open(Folder::current(index), &keys, options.tuning).await?;
        let purges = Purges::open(&index.root(), &index.snapshot(), keys.master_key_id().await?);
        let erased = Erased::open(index.root().with_file_name("erased"), &keys);
        let replayed_at = (index.snapshot().head.position == 0).then(&*options.clock);
        let auditor = Arc::new(Auditor::new(
            Arc::clone(&stores.audit),
            Arc::clone(&keys),
            options.audit_buffer as usize,
        ));
        auditor.record(AuditEntry::new("node start", 200)).await?;
        let follower = Arc::new(Follower::new(&stores, keys, index, options.frozen_at).await?);
        let last_commit = follower.chain.last_time(&*follower.stores.log).await?;
        let deletion_clock =
            DeletionClock::open(clock_file, last_commit.unwrap_or_else(&*options.clock));
        // Before a commit with a wrong time can stand in for the file. The sweep reports a full disk.
        let _ = deletion_clock.save();
        let secret = follower.keys.root.blind.of(0).digest(Subject::Usage, &[]);
        let vault = Arc::new(Self {
            runs,
            deletion_clock,
            purges,
            writer: Writer::start(Arc::clone(&follower), Arc::clone(&options.clock))?,
            follower,
            clock: Arc::clone(&options.clock),
            stale_after: options.stale_after,
            is_read_only: options.is_read_only,
            auditor,
            throttle: Throttle::new(options.rate_limit, options.failed_logins, secret),
            logins: Default::default(),
            capacity: Capacity::new(options.request_memory_bytes),
            rebuild: parking_lot::Mutex::default(),
            replayed_at: replayed_at.into(),
            erased,
            background_tasks: BackgroundTasks::default(),
            outbound: Arc::clone(&options.outbound),
            deliveries: Deliveries::new(stores.nats.clone(), lease_file),
            is_stopping: Default::default(),
        });
        // A node must start on a full or damaged store too. Its background work tries again.
        if let Err(cause) = vault.begin_run().await.and(vault.share_usage().await) {
            tracing::warn!(%cause, "cannot use the marks that the nodes share");
        }
        BackgroundTasks::start(&vault, &options);
        if let Some(nats) = stores.nats {
            vault.background_tasks.spawn(async move { nats.warn_of_unsafe_servers().await });
        }
        Ok(vault)
    }

    /// Answers the calls that are waiting for a change, so that they do not hold up a stop.
    pub fn begin_stopping(&self) {
        self.is_stopping.send_replace(true);
    }

    pub async fn close(&self) -> Result<()> {
        self.background_tasks.stop().await;
        if let Err(cause) = self.give_up_lease().await {
            tracing::warn!(%cause, "stopping without handing the subscriptions over");
        }
        self.writer.stop().await;
        self.erased.save(true);
        if self.check_ready().is_ok()
            && let Err(cause) = self.track_high_water().await
        {
            tracing::error!(%cause, "stopping without recording how far the log has reached");
        }
        self.auditor.record(AuditEntry::new("node stop", 200)).await?;
        if let Err(cause) = self.auditor.flush().await {
            tracing::error!(%cause, "stopping with audit entries that could not be stored");
        } else if let Err(cause) = self.leave_marks().await {
            tracing::error!(%cause, "stopping without recording how far the audit trail has reached");
        }
        let follower = Arc::clone(&self.follower);
        tokio::task::spawn_blocking(move || follower.index.close())
            .await
            .map_err(Error::internal)?
    }

    async fn leave_marks(&self) -> Result<()> {
        if self.check_ready().is_ok() && !self.is_read_only {
            self.trail_mark().raise().await?;
        }
        self.share_usage().await.and(self.end_run().await)
    }
}
