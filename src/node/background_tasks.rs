//! Runs a node's background work, each kind at its own pace.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::Node;
use crate::backend::background::Lane;
use crate::domain::{EntityKind, Result};
use crate::features::changes::DeliveryWorkers;
use crate::log::Marked;
use crate::node::Options;
use crate::write::Follower;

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
const DISPATCH_EVERY: Duration = Duration::from_millis(100);
const SHARE_EVERY: Duration = Duration::from_secs(1);
const INDEX_TRAIL_EVERY: Duration = Duration::from_secs(2);
const MEASURE_EVERY: Duration = Duration::from_secs(5);
/// A failure shows in `/readyz` until the next success.
const RETRY_WITHIN: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct BackgroundTasks {
    tasks: Mutex<JoinSet<()>>,
}

impl BackgroundTasks {
    pub fn start(node: &Arc<Node>, options: &Options) {
        let auditor = Arc::clone(&node.vault.auditor);
        node.background_tasks.spawn(async move { auditor.run().await });
        repeat(node, "erasing keys", ERASE_EVERY, |node| async move { node.erase_deleted().await });
        repeat(node, "mending the index", MEND_EVERY, |node| async move { node.mend_index() });
        repeat(node, "tracking the log's high-water mark", MARK_EVERY, |node| async move {
            node.track_high_water().await
        });
        repeat(node, "checking the stores", CHECK_PRESENT_EVERY, |node| async move {
            node.check_present().await
        });
        repeat(
            node,
            "purging the index",
            ERASE_EVERY,
            |node| async move { node.purge_if_due().await },
        );
        repeat(node, "comparing clocks", COMPARE_CLOCKS_EVERY, |node| async move {
            // An outage is reported elsewhere.
            let _ = node.vault.follower.stores.clock.read().await;
            node.vault.follower.stores.clock.check()
        });
        let workers = Arc::new(tokio::sync::Mutex::new(DeliveryWorkers::default()));
        repeat(node, "delivering subscriptions", DISPATCH_EVERY, move |node| {
            let workers = Arc::clone(&workers);
            async move { workers.lock().await.tend(&node.changes).await }
        });
        repeat(node, "following the master key", FOLLOW_KEY_EVERY, |node| async move {
            // An outage is reported elsewhere.
            let _ = node.vault.follower.keys.root.follow().await;
            node.vault.follower.keys.root.check_followed()
        });
        repeat(node, "sharing the daily counts", SHARE_EVERY, |node| async move {
            node.vault.share_usage().await
        });
        repeat(node, "watching the other nodes", TRAIL_MARK_EVERY, |node| async move {
            node.vault.watch_runs().await
        });
        repeat(node, "measuring the stores", MEASURE_EVERY, |node| async move {
            // An outage is reported elsewhere.
            if let Ok(sizes) = node.vault.follower.stores.sizes().await {
                *node.store_sizes.lock() = sizes;
            }
            Ok(())
        });
        let was_failing = Arc::new(AtomicBool::new(false));
        repeat(node, "indexing the audit trail", INDEX_TRAIL_EVERY, move |node| {
            let (vault, was_failing) = (Arc::clone(&node.vault), Arc::clone(&was_failing));
            async move {
                let catch_up = async move { vault.trail_index.catch_up(&vault.auditor).await };
                let failure = Lane::default().run(catch_up).await.err();
                // It makes no node unready, since a read goes on in the trail itself.
                if !was_failing.swap(failure.is_some(), Ordering::Relaxed)
                    && let Some(cause) = failure
                {
                    tracing::warn!(%cause, "the audit trail's index falls behind, which slows its reads");
                }
                Ok(())
            }
        });
        if node.vault.is_read_only {
            return;
        }
        repeat(node, "settling the key store", MEASURE_EVERY, |node| async move {
            node.vault.follower.keys.store.settle(false).await
        });
        repeat(node, "marking the audit trail's end", TRAIL_MARK_EVERY, |node| async move {
            node.vault.trail_mark().raise().await
        });
        repeat(node, "deleting expired records", SWEEP_EVERY, |node| async move {
            node.delete_ended(EntityKind::ExpiringRecord, node.time_for_deletes()).await?;
            node.deletion_clock.save()
        });
        let since = Arc::new(AtomicI64::new(i64::MIN));
        repeat(node, "deleting expired security codes", ERASE_EVERY, move |node| {
            let since = Arc::clone(&since);
            async move { node.delete_ended_codes(&since).await }
        });
        let pause = |retention: Duration| retention.clamp(ERASE_EVERY, SWEEP_EVERY);
        if let Some(retention) = options.archive_retention {
            repeat(node, "deleting archived tokens", pause(retention), move |node| async move {
                node.delete_ended(EntityKind::Token, node.time_for_deletes().minus(retention)).await
            });
        }
        if let Some(retention) = options.audit_retention {
            repeat(node, "trimming the audit trail", pause(retention), move |node| async move {
                let Follower { stores, keys, .. } = &*node.vault.follower;
                // Only a full store refuses the mark, and then trimming makes the room.
                let marked =
                    stores.update_mark(keys, Marked::Trimmed, |it: &mut bool| *it = true).await;
                stores
                    .audit
                    .keep_for(retention, node.time_for_deletes())
                    .await
                    .and(marked.map(drop))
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
    node: &Arc<Node>,
    name: &'static str,
    pause: Duration,
    task: impl Fn(Arc<Node>) -> F + Send + 'static,
) where
    F: Future<Output = Result<()>> + Send,
{
    let weak = Arc::downgrade(node);
    node.background_tasks.spawn(async move {
        let mut wait = pause.min(ERASE_EVERY);
        loop {
            tokio::time::sleep(wait).await;
            let Some(node) = weak.upgrade().filter(|node| node.vault.check_ready().is_ok()) else {
                continue;
            };
            let outcome = task(Arc::clone(&node)).await;
            if node.vault.report(name, outcome.is_ok())
                && let Err(cause) = &outcome
            {
                tracing::warn!(%cause, "{name} failed and will be tried again");
            }
            wait = if outcome.is_ok() { pause } else { pause.min(RETRY_WITHIN) };
        }
    });
}
