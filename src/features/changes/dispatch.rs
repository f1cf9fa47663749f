//! Keeps a delivery worker running for each active subscription, while this node holds the lease.

use std::sync::Arc;

use foldhash::HashMap;
use tokio::task::{AbortHandle, JoinSet};

use super::Changes;
use super::delivery_worker::DeliveryWorker;
use crate::access::Caller;
use crate::backend::background;
use crate::domain::feed::FeedPlace;
use crate::domain::{Ordinal, Result};

#[derive(Default)]
pub struct DeliveryWorkers {
    /// Dropping it ends them all.
    tasks: JoinSet<()>,
    /// By each subscription's ordinal and revision.
    running: HashMap<(Ordinal, u32), AbortHandle>,
}

impl DeliveryWorkers {
    pub async fn tend(&mut self, changes: &Arc<Changes>) -> Result<()> {
        let snapshot = changes.vault.follower.index.snapshot();
        let (catalog, lease) = (&snapshot.catalog, &changes.lease);
        let active: Vec<_> = catalog
            .all_subscriptions()
            .filter(|it| !it.value.is_paused && Caller::of_subscription(catalog, it).is_ok())
            .collect();
        let end = FeedPlace::after(snapshot.head.position, snapshot.head.tag());
        let has_work = || active.iter().any(|listed| lease.lock().progress(listed).place != end);
        if catalog.all_subscriptions().len() > 0 {
            changes.tend_lease(has_work).await?;
        }
        while self.tasks.try_join_next().is_some() {}
        let mut before = std::mem::take(&mut self.running);
        before.retain(|_, task| !task.is_finished());
        let is_held = lease.lock().held_until().is_some();
        for listed in active.into_iter().filter(|_| is_held) {
            let key = (listed.ordinal, listed.value.revision);
            let task = match before.remove(&key) {
                Some(task) => task,
                None => {
                    let worker = DeliveryWorker::new(Arc::clone(changes), listed.clone());
                    self.tasks.spawn_on(worker.run(), background::deliveries()?)
                }
            };
            self.running.insert(key, task);
        }
        before.values().for_each(AbortHandle::abort);
        Ok(())
    }
}
