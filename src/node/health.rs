//! Whether every part of a node works, and stopping a node whose stores cannot be trusted.

use std::time::Duration;

use itertools::Itertools;

use super::Node;
use crate::domain::{Error, Result};
use crate::log::settled;
use crate::protocol::view::NodeStatus;

/// The log's end is confirmed every second, unless a request is timing out.
const CONFIRMED_WITHIN: Duration = Duration::from_secs(10);

impl Node {
    pub fn status(&self) -> NodeStatus {
        let (snapshot, progress) =
            (self.vault.follower.index.snapshot(), self.vault.follower.progress.borrow().clone());
        let rebuild = self.rebuild.lock();
        NodeStatus {
            rebuild_position: rebuild
                .follower
                .as_ref()
                .map(|follower| follower.progress.borrow().position.0),
            rebuild_failed: rebuild.has_failed,
            as_of: self.vault.follower.frozen_at.map(u64::from),
            log_position: progress.log_position.max(snapshot.head.position).0,
            index_position: snapshot.head.position.0,
            rebuilding: progress.confirmed.is_none() || rebuild.is_running,
            erasures_pending: self.unerased(&snapshot).len()
                + self.unused_keys(&snapshot).map_or(0, |it| it.len()),
            index_purged_at: Some(self.clean_as_of()),
            rekey_unfinished: self.vault.follower.keys.root.is_rekeying(),
            deletes_held_seconds: if self.vault.is_read_only {
                0
            } else {
                self.deletion_clock.lag(self.vault.now()).as_secs()
            },
            foreign_messages: snapshot.head.foreign_messages(),
            stores: self.store_sizes.lock().clone(),
        }
    }

    /// A replay backfills the defined indexes last. Until then, other nodes serve searches better.
    pub fn check_searchable(&self) -> Result<()> {
        self.vault.check_ready()?;
        self.vault.auditor.check_room()?;
        let Some(replayed_at) = *self.replayed_at.lock() else { return Ok(()) };
        let snapshot = self.vault.follower.index.snapshot();
        for index in snapshot.catalog.all_indexes() {
            if index.value.created.at < replayed_at && !snapshot.is_backfilled(index)? {
                return Err(Error::Unavailable("the node is still building its indexes".into()));
            }
        }
        *self.replayed_at.lock() = None;
        Ok(())
    }

    /// Stricter than `check_searchable`. It names parts and no causes, since anyone may ask.
    pub fn check_working(&self) -> Result<()> {
        self.vault.follower.stores.clock.check()?;
        self.check_searchable()?;
        let confirmed = self.vault.follower.progress.borrow().confirmed;
        let parts = [
            ("following the log", confirmed.is_none_or(|at| at.elapsed() > CONFIRMED_WITHIN)),
            ("appending to the log", self.vault.follower.last_failure.is_recent()),
            ("storing the audit trail", self.vault.auditor.is_failing()),
            ("using the index", self.vault.follower.index.has_failed()),
        ];
        let background = self.vault.failing_work();
        let failing = parts.into_iter().filter_map(|(part, fails)| fails.then_some(part));
        match failing.chain(background).join(", ") {
            names if names.is_empty() => Ok(()),
            names => Err(Error::Unavailable(format!("this node is failing at: {names}"))),
        }
    }

    /// A read-only node only checks that the log still holds the marked commit.
    pub(super) async fn track_high_water(&self) -> Result<()> {
        let (head, high_water) =
            (self.vault.follower.index.snapshot().head.clone(), &self.vault.follower.high_water);
        self.stop_if_damaged(match self.vault.is_read_only {
            true => high_water.check(&head).await,
            false => high_water.raise(&head).await,
        })
    }

    /// The writer's polling does the same for the log.
    pub(super) async fn check_present(&self) -> Result<()> {
        let checked = settled(&*self.vault.follower.stores.log, || {
            self.vault.follower.keys.store.check_present()
        })
        .await;
        self.stop_if_damaged(checked.and(self.vault.auditor.store.check_present().await))
    }

    fn stop_if_damaged(&self, outcome: Result<()>) -> Result<()> {
        if let Err(damage @ Error::Internal(_)) = &outcome {
            self.vault.follower.progress.send_modify(|progress| {
                progress.failure.get_or_insert_with(|| damage.clone());
            });
        }
        outcome
    }
}
