//! Whether every part of a node works, and stopping a node whose stores cannot be trusted.

use std::collections::BTreeSet;
use std::time::Duration;

use itertools::Itertools;
use parking_lot::Mutex;

use crate::domain::{Error, Result};
use crate::log::settled;
use crate::vault::Vault;

/// The log's end is confirmed every second, unless a request is timing out.
const CONFIRMED_WITHIN: Duration = Duration::from_secs(10);

/// The background work that failed at its last try.
#[derive(Default)]
pub struct Failing(Mutex<BTreeSet<&'static str>>);

impl Vault {
    /// A replay backfills the defined indexes last. Until then, other nodes serve searches better.
    pub fn check_searchable(&self) -> Result<()> {
        self.check_ready()?;
        let Some(replayed_at) = *self.replayed_at.lock() else { return Ok(()) };
        let snapshot = self.follower.index.snapshot();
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
        self.follower.stores.clock.check()?;
        self.check_searchable()?;
        let confirmed = self.follower.progress.borrow().confirmed;
        let parts = [
            ("following the log", confirmed.is_none_or(|at| at.elapsed() > CONFIRMED_WITHIN)),
            ("appending to the log", self.follower.last_failure.is_recent()),
            ("storing the audit trail", self.auditor.is_failing()),
            ("using the index", self.follower.index.has_failed()),
        ];
        let background = self.background_tasks.failing.0.lock().clone();
        let failing = parts.into_iter().filter_map(|(part, fails)| fails.then_some(part));
        match failing.chain(background).join(", ") {
            names if names.is_empty() => Ok(()),
            names => Err(Error::Unavailable(format!("this node is failing at: {names}"))),
        }
    }

    /// Notes whether some background work succeeds, and says whether that is a change.
    pub fn report(&self, work: &'static str, is_working: bool) -> bool {
        let mut failing = self.background_tasks.failing.0.lock();
        if is_working { failing.remove(work) } else { failing.insert(work) }
    }

    /// A read-only node only checks that the log still holds the marked commit.
    pub(super) async fn track_high_water(&self) -> Result<()> {
        let (head, high_water) =
            (self.follower.index.snapshot().head.clone(), &self.follower.high_water);
        self.stop_if_damaged(match self.is_read_only {
            true => high_water.check(&head).await,
            false => high_water.raise(&head).await,
        })
    }

    /// The writer's polling does the same for the log.
    pub(super) async fn check_present(&self) -> Result<()> {
        let checked =
            settled(&*self.follower.stores.log, || self.follower.keys.store.check_present()).await;
        self.stop_if_damaged(checked.and(self.auditor.store.check_present().await))
    }

    fn stop_if_damaged(&self, outcome: Result<()>) -> Result<()> {
        if let Err(damage @ Error::Internal(_)) = &outcome {
            self.follower.progress.send_modify(|progress| {
                progress.failure.get_or_insert_with(|| damage.clone());
            });
        }
        outcome
    }
}
