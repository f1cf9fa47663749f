//! Takes the terms of erased entities out of the index's files, by building the index anew.
//!
//! Nothing less is certain: a merge may never reach a segment, and sled keeps old pages.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Node;
use crate::backend::file::{read_note, write_note};
use crate::domain::{Position, Result, Timestamp};
use crate::index::Snapshot;

/// It leaves four hours of the promised day for the rebuild.
const PURGE_AFTER: Duration = Duration::from_hours(20);
const RETRY_AFTER: Duration = Duration::from_mins(10);

pub struct Purges {
    file: PathBuf,
    last: Mutex<Purge>,
    /// Of one that has not succeeded.
    tried_at: Mutex<Option<Instant>>,
}

/// How things stood when the index was last known to hold nothing erased.
#[derive(Clone, Serialize, Deserialize)]
pub struct Purge {
    at: Timestamp,
    /// How many keys were destroyed.
    erased: u64,
    master_key_id: String,
}

impl Purges {
    pub fn open(index: &Path, snapshot: &Snapshot, master_key_id: String) -> Self {
        let file = index.join("purged");
        let last = match read_note(&file) {
            _ if snapshot.head.position == Position(0) => {
                Purge { at: Timestamp::now(), erased: 0, master_key_id }
            }
            Some(last) => last,
            None => Purge { at: Timestamp::from_micros(0), erased: 0, master_key_id },
        };
        // On a full disk a node must still start. The next start then purges too soon, at worst.
        let _ = write_note(&file, &last);
        Self { file, last: Mutex::new(last), tried_at: Mutex::default() }
    }

    /// Lets the next purge start without a wait.
    pub fn retry_now(&self) {
        *self.tried_at.lock() = None;
    }

    pub fn record(&self, purge: Purge) -> Result<()> {
        (*self.last.lock(), *self.tried_at.lock()) = (purge.clone(), None);
        write_note(&self.file, &purge)
    }
}

impl Node {
    /// It is due after a rotation too, since the index's own keys outlive that.
    pub(super) async fn purge_if_due(self: &Arc<Self>) -> Result<()> {
        let (purges, last) = (&self.purges, self.purges.last.lock().clone());
        let is_before_rekey = self.is_index_before_rekey();

        let is_waiting = purges.tried_at.lock().is_some_and(|at| at.elapsed() < RETRY_AFTER);
        if !self.is_dirty(&last) || is_waiting || self.rebuild.lock().is_running {
            return Ok(());
        }
        let now = Timestamp::now();
        let is_recent = (now.minus(PURGE_AFTER)..=now).contains(&last.at);
        // An outage is reported elsewhere.
        let master_key_id = self.vault.follower.keys.master_key_id().await.ok();
        if is_recent && !is_before_rekey && master_key_id.is_none_or(|id| id == last.master_key_id)
        {
            return Ok(());
        }
        *purges.tried_at.lock() = Some(Instant::now());
        self.spawn_rebuild()
    }

    /// The index's files hold nothing that was erased or rekeyed before this time.
    pub(super) fn clean_as_of(&self) -> Timestamp {
        let (follower, last) = (&self.vault.follower, self.purges.last.lock().clone());
        // Asked first, since it cannot speak for what it has yet to learn.
        let confirmed = follower.progress.borrow().confirmed;
        let confirmed = confirmed.map(|at| Timestamp::now().minus(at.elapsed()));
        let informed = confirmed.min(follower.keys.root.followed_at());
        informed.filter(|_| !self.is_dirty(&last)).unwrap_or(last.at)
    }

    fn is_dirty(&self, last: &Purge) -> bool {
        self.is_index_before_rekey()
            || self.vault.follower.index.snapshot().deleted.len() > last.erased
    }

    fn is_index_before_rekey(&self) -> bool {
        self.vault.follower.index.floor() < self.vault.follower.keys.root.floor()
    }

    /// What a rebuild that starts now will have purged.
    pub(super) async fn begin_purge(&self) -> Result<Purge> {
        let (at, master_key_id) =
            (Timestamp::now(), self.vault.follower.keys.master_key_id().await?);
        // Only with those keys gone does the rebuild pass over their entities.
        let snapshot = self.vault.follower.index.snapshot();
        self.erase_deleted().await?;
        let erased = snapshot.deleted.len() - self.unerased(&snapshot).len();
        Ok(Purge { at, erased, master_key_id })
    }
}
