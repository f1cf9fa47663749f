//! Runs a node's background work, each kind at its own pace.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::health::Failing;
use crate::domain::{EntityKind, Result};
use crate::vault::changes::dispatch;
use crate::vault::{Options, Vault};

/// Deletes that arrive within this time share one rewrite of their key page.
const ERASE_EVERY: Duration = Duration::from_secs(1);
const SWEEP_EVERY: Duration = Duration::from_secs(30);
/// Also the pause before a rebuild that failed, as on a full disk, is tried again.
const MEND_EVERY: Duration = Duration::from_secs(3);
/// With the time to store it, the mark follows a commit within a second.
const MARK_EVERY: Duration = Duration::from_millis(400);
/// Less often, since each time reads two batches.
const TRAIL_MARK_EVERY: Duration = Duration::from_secs(2);
const CHECK_PRESENT_EVERY: Duration = Duration::from_millis(500);
const COMPARE_CLOCKS_EVERY: Duration = Duration::from_secs(2);
/// `keys rotate` waits for several of these.
pub const FOLLOW_KEY_EVERY: Duration = Duration::from_millis(500);
const SHARE_EVERY: Duration = Duration::from_secs(1);
/// A failure shows in `/readyz` until the next success.
const RETRY_WITHIN: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct BackgroundTasks {
    tasks: Mutex<JoinSet<()>>,
    pub(super) failing: Failing,
}

impl BackgroundTasks {
    pub fn start(vault: &Arc<Vault>, options: &Options) {
        let auditor = Arc::clone(&vault.auditor);
        vault.background_tasks.spawn(async move { auditor.run().await });
        repeat(
            vault,
            "erasing keys",
            ERASE_EVERY,
            |vault| async move { vault.erase_deleted().await },
        );
        repeat(vault, "mending the index", MEND_EVERY, |vault| async move { vault.mend_index() });
        repeat(vault, "tracking the log's high-water mark", MARK_EVERY, |vault| async move {
            vault.track_high_water().await
        });
        repeat(vault, "checking the stores", CHECK_PRESENT_EVERY, |vault| async move {
            vault.check_present().await
        });
        repeat(vault, "purging the index", ERASE_EVERY, |vault| async move {
            vault.purge_if_due().await
        });
        repeat(vault, "comparing clocks", COMPARE_CLOCKS_EVERY, |vault| async move {
            // An outage is reported elsewhere.
            let _ = vault.follower.stores.clock.read().await;
            vault.follower.stores.clock.check()
        });
        vault.background_tasks.spawn(dispatch(Arc::downgrade(vault)));
        repeat(vault, "following the master key", FOLLOW_KEY_EVERY, |vault| async move {
            // An outage is reported elsewhere.
            let _ = vault.follower.keys.follow_rotation().await;
            vault.follower.keys.check_followed()
        });
        repeat(vault, "sharing the daily counts", SHARE_EVERY, |vault| async move {
            vault.share_usage().await
        });
        repeat(vault, "watching the other nodes", TRAIL_MARK_EVERY, |vault| async move {
            vault.watch_runs().await
        });
        if vault.is_read_only {
            return;
        }
        repeat(vault, "marking the audit trail's end", TRAIL_MARK_EVERY, |vault| async move {
            vault.trail_mark().raise().await
        });
        repeat(vault, "deleting expired records", SWEEP_EVERY, |vault| async move {
            vault.delete_ended(EntityKind::ExpiringRecord, vault.time_for_deletes()).await?;
            vault.deletion_clock.save()
        });
        let since = Arc::new(AtomicI64::new(i64::MIN));
        repeat(vault, "deleting expired security codes", ERASE_EVERY, move |vault| {
            let since = Arc::clone(&since);
            async move { vault.delete_ended_codes(&since).await }
        });
        let pause = |retention: Duration| retention.clamp(ERASE_EVERY, SWEEP_EVERY);
        if let Some(retention) = options.archive_retention {
            repeat(vault, "deleting archived tokens", pause(retention), move |vault| async move {
                vault
                    .delete_ended(EntityKind::Token, vault.time_for_deletes().minus(retention))
                    .await
            });
        }
        if let Some(retention) = options.audit_retention {
            repeat(vault, "trimming the audit trail", pause(retention), move |vault| async move {
                vault.auditor.store.keep_for(retention, vault.time_for_deletes()).await
            });
        }
    }

    /// The task ends when the vault closes.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let mut tasks = self.tasks.lock();
        while tasks.try_join_next().is_some() {}
        tasks.spawn(task);
    }

    pub async fn stop(&self) {
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
    }
}

fn repeat<F>(
    vault: &Arc<Vault>,
    name: &'static str,
    pause: Duration,
    task: impl Fn(Arc<Vault>) -> F + Send + 'static,
) where
    F: Future<Output = Result<()>> + Send,
{
    let weak = Arc::downgrade(vault);
    vault.background_tasks.spawn(async move {
        let mut wait = pause.min(ERASE_EVERY);
        loop {
            tokio::time::sleep(wait).await;
            let Some(vault) = weak.upgrade().filter(|vault| vault.check_ready().is_ok()) else {
                continue;
            };
            let outcome = task(Arc::clone(&vault)).await;
            if vault.report(name, outcome.is_ok())
                && let Err(cause) = &outcome
            {
                tracing::warn!(%cause, "{name} failed and will be tried again");
            }
            wait = if outcome.is_ok() { pause } else { pause.min(RETRY_WITHIN) };
        }
    });
}
