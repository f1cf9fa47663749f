//! Which node delivers, and how far each subscription has come.
//!
//! Both are one mark beside the log, since they change too often to be events. No two nodes compare
//! clocks: the holder stops before any other can have seen its mark stand still for long enough.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use uuid::Uuid;

use super::Changes;
use crate::domain::catalog::Listed;
use crate::domain::feed::FeedPlace;
use crate::domain::subscription::Subscription;
use crate::domain::{Ordinal, Result, Sequence, TenantOrdinal};
use crate::keys::{KeyRing, RootKeys};
use crate::log::Marked;
use crate::outbound::Failure;
use crate::stores::Stores;

const RENEW_EVERY: Duration = Duration::from_secs(1);
/// From the start of the last renewal that succeeded.
const HELD_FOR: Duration = Duration::from_secs(8);
const TAKEN_OVER_AFTER: Duration = Duration::from_secs(10);
/// Names the format too. A mark that does not open counts as another node's, with no progress.
const PURPOSE: &str = "lease 1";

pub struct Lease {
    node: Uuid,
    /// Names the last process that held the lease from this data folder.
    file: PathBuf,
    /// That process has ended, since only one can use the folder. So its lease need not lapse.
    predecessor: Option<Uuid>,
    record: LeaseRecord,
    /// The mark's revision, and when this node first saw that.
    seen: Option<(Option<Sequence>, Instant)>,
    read_at: Option<Instant>,
    held_until: Option<Instant>,
    is_unsaved: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct LeaseRecord {
    holder: Option<Uuid>,
    progress: BTreeMap<Ordinal, DeliveryProgress>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct DeliveryProgress {
    run: Uuid,
    pub place: FeedPlace,
    /// Of the last attempt.
    pub failure: Option<Failure>,
}

impl LeaseRecord {
    /// With the mark's revision.
    pub async fn read(stores: &Stores, keys: &KeyRing) -> Result<(Option<Sequence>, Self)> {
        let Some(stored) = stores.marks.get(Marked::Lease).await? else {
            return Ok((None, Self::default()));
        };
        let opened = Self::open(&keys.root, &stored.bytes).await?;
        let record = opened.unwrap_or(Self { holder: Some(Uuid::nil()), ..Self::default() });
        Ok((Some(stored.sequence), record))
    }

    /// `None` if it is another vault's, or from before a rekey.
    pub async fn open(root: &RootKeys, sealed: &[u8]) -> Result<Option<Self>> {
        let text = str::from_utf8(sealed).unwrap_or_default();
        root.open_or_follow(|| root.open_cursor(root.floor(), PURPOSE, TenantOrdinal(0), text))
            .await
    }

    pub fn seal(&self, root: &RootKeys) -> Result<Bytes> {
        root.seal_cursor(PURPOSE, TenantOrdinal(0), self).map(Bytes::from)
    }

    pub fn progress(&self, ordinal: Ordinal, subscription: &Subscription) -> DeliveryProgress {
        let Subscription { run, checkpoint, .. } = *subscription;
        let known = self.progress.get(&ordinal).filter(|known| known.run == run);
        known.cloned().unwrap_or(DeliveryProgress { run, place: checkpoint, failure: None })
    }
}

impl Lease {
    pub fn new(file: PathBuf) -> Self {
        Self {
            node: Uuid::new_v4(),
            predecessor: fs::read_to_string(&file).ok().and_then(|text| text.parse().ok()),
            file,
            record: LeaseRecord::default(),
            seen: None,
            read_at: None,
            held_until: None,
            is_unsaved: false,
        }
    }

    /// `None` unless this node may deliver now.
    pub fn held_until(&self) -> Option<Instant> {
        self.held_until.filter(|end| *end > Instant::now())
    }

    pub fn progress(&self, listed: &Listed<Subscription>) -> DeliveryProgress {
        self.record.progress(listed.ordinal, &listed.value)
    }

    pub fn note(
        &mut self,
        listed: &Listed<Subscription>,
        change: impl FnOnce(&mut DeliveryProgress),
    ) {
        let before = self.progress(listed);
        let mut progress = before.clone();
        change(&mut progress);
        if progress != before {
            self.record.progress.insert(listed.ordinal, progress);
            self.is_unsaved = true;
        }
    }

    fn is_mine(&self) -> bool {
        self.record.holder == Some(self.node)
    }

    fn is_free(&self) -> bool {
        let has_lapsed = self.seen.is_some_and(|(_, at)| at.elapsed() >= TAKEN_OVER_AFTER);
        [None, Some(self.node), self.predecessor].contains(&self.record.holder) || has_lapsed
    }

    fn observe(&mut self, revision: Option<Sequence>, record: LeaseRecord) {
        if self.seen.is_none_or(|(known, _)| known != revision) {
            self.seen = Some((revision, Instant::now()));
        }
        if record.holder == Some(self.node) {
            // Its own progress is newer than what it stored.
            self.record.holder = record.holder;
        } else {
            (self.record, self.held_until, self.is_unsaved) = (record, None, false);
        }
    }
}

impl Changes {
    /// Reads the mark, and takes or renews the lease if `has_work`. So an idle vault stores nothing.
    pub(super) async fn tend_lease(&self, has_work: impl Fn() -> bool) -> Result<()> {
        let wants =
            || self.vault.check_writable().is_ok() && (has_work() || self.lease.lock().is_unsaved);
        let (is_due, could_take) = {
            let lease = self.lease.lock();
            let is_due = lease.read_at.is_none_or(|at| at.elapsed() >= RENEW_EVERY);
            (is_due, lease.held_until().is_none() && lease.is_free())
        };
        if !(is_due || could_take && wants()) {
            return Ok(());
        }
        let revision = self.read_lease().await?;
        if wants() && self.lease.lock().is_free() {
            let (started, node) = (Instant::now(), self.lease.lock().node);
            let is_stored = self.store_lease(revision, Some(node)).await?;
            let mut lease = self.lease.lock();
            if is_stored && lease.held_until.is_none() {
                // Without the file, a restart only has to wait.
                let _ = fs::write(&lease.file, node.to_string());
            }
            lease.held_until = is_stored.then(|| started + HELD_FOR);
        }
        Ok(())
    }

    /// Lets another node go on at once.
    pub async fn give_up_lease(&self) -> Result<()> {
        self.lease.lock().held_until = None;
        if self.lease.lock().is_mine() {
            let revision = self.read_lease().await?;
            if self.lease.lock().is_mine() {
                self.store_lease(revision, None).await?;
            }
        }
        Ok(())
    }

    async fn read_lease(&self) -> Result<Option<Sequence>> {
        self.lease.lock().read_at = Some(Instant::now());
        let follower = &self.vault.follower;
        let (revision, record) = LeaseRecord::read(&follower.stores, &follower.keys).await?;
        self.lease.lock().observe(revision, record);
        Ok(revision)
    }

    async fn store_lease(&self, replaces: Option<Sequence>, holder: Option<Uuid>) -> Result<bool> {
        let sealed = {
            let (mut lease, snapshot) = (self.lease.lock(), self.vault.follower.index.snapshot());
            lease.record.progress.retain(|ordinal, _| !snapshot.deleted.contains(ordinal.slot()));
            (lease.record.holder, lease.is_unsaved) = (holder, false);
            lease.record.seal(&self.vault.follower.keys.root)?
        };
        let stored = self.vault.follower.stores.marks.put(Marked::Lease, replaces, sealed).await;
        self.lease.lock().is_unsaved |= stored.is_err();
        stored
    }
}
