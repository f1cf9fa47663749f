//! Reads the log into the index: at start, after another node's commit, and for a rebuild.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, Instant};

use futures_util::StreamExt;
use rayon::prelude::*;
use tokio::sync::{Mutex, watch};

use super::last_failure::LastFailure;
use super::recent::RecentCommits;
use crate::backend::background::Pacer;
use crate::backend::{Batches, LOSS_REMEDY, Message, read_ahead};
use crate::domain::catalog::Catalog;
use crate::domain::{
    Change, EntityKind, Error, KeySlots, Position, Result, Sequence, TenantOrdinal,
};
use crate::format::{Entry, Remains, decode_entity, key_slot};
use crate::index::{Folder, Increment, Index, Opened, Repeats, Tuning, Update, project};
use crate::keys::KeyRing;
use crate::log::{Chain, Head, HighWater, Log, just_rekeyed, settled};
use crate::stores::Stores;

/// A core opens this many entries and makes a segment of them, with all of it in its cache.
const SEGMENT_ENTRIES_MAX: usize = if cfg!(test) { 7 } else { 1_024 };
/// After each batch, a gentle read rests for this many times as long as it worked. A low priority
/// is not enough: while the cores are busy, some searches wait for milliseconds.
const GENTLE_REST: u32 = 3;
/// A batch that took longer was itself kept waiting.
const REST_MAX: Duration = Duration::from_millis(200);

pub struct Follower {
    pub stores: Stores,
    pub last_failure: LastFailure,
    pub chain: Chain,
    pub high_water: HighWater,
    pub keys: Arc<KeyRing>,
    pub index: Index,
    pub progress: watch::Sender<Progress>,
    /// Past this position only deletes and the catalog apply: the tokens stand still, and rights do not.
    pub frozen_at: Option<Position>,
    /// Held by whoever is applying to the index.
    pub turn: Mutex<()>,
    pub(super) recent: RecentCommits,
    /// The incarnation of the log that is known to hold the index's head.
    checked: AtomicI64,
}

#[derive(Debug, Clone, Default)]
pub struct Progress {
    /// Of the index.
    pub position: Position,
    /// Of the log, as last seen.
    pub log_position: Position,
    /// When the index was last known to be at the log's end. `None` until the first time.
    pub confirmed: Option<Instant>,
    /// Why the node had to stop.
    pub failure: Option<Error>,
}

impl Follower {
    /// Refuses an index that the log does not bear out.
    pub async fn new(
        stores: &Stores,
        keys: Arc<KeyRing>,
        index: Index,
        frozen_at: Option<Position>,
    ) -> Result<Self> {
        let chain = Chain::new(&keys.root);
        let head = index.snapshot().head.clone();
        let progress = watch::Sender::new(Progress {
            position: head.position,
            log_position: head.position,
            ..Progress::default()
        });
        let follower = Self {
            high_water: stores.high_water(&keys.root),
            stores: stores.clone(),
            last_failure: LastFailure::default(),
            chain,
            keys,
            index,
            progress,
            frozen_at,
            turn: Mutex::default(),
            recent: RecentCommits::default(),
            checked: AtomicI64::default(),
        };
        settled(&*follower.stores.log, || follower.check_holds(&head)).await?;
        Ok(follower)
    }

    /// One that stands at a commit which a compaction has dropped starts anew, since the log cannot bear it out.
    pub async fn open_index(
        stores: &Stores,
        keys: &Arc<KeyRing>,
        folder: impl Fn() -> Folder,
        tuning: Tuning,
    ) -> Result<Index> {
        let index = Index::open(folder(), keys, tuning).await?;
        let head = index.snapshot().head.clone();
        if !Chain::new(&keys.root).has_dropped(&*stores.log, &head).await? {
            return Ok(index);
        }
        tracing::warn!("rebuilding the index, which is older than the last compaction");
        index.close()?;
        drop(index);
        folder().clear()?;
        Index::open(folder(), keys, tuning).await
    }

    /// Opens the generation after the current one. It resumes what was left there, if that fits this log.
    pub async fn for_rebuild(
        stores: &Stores,
        keys: &Arc<KeyRing>,
        root: &Path,
        tuning: Tuning,
        frozen_at: Option<Position>,
    ) -> Result<Self> {
        let open = async || {
            let index = Self::open_index(stores, keys, || Folder::next(root), tuning).await?;
            Self::new(stores, Arc::clone(keys), index, frozen_at).await
        };
        match open().await {
            Err(Error::Internal(_)) if Folder::next(root).clear().is_ok() => open().await,
            opened => opened,
        }
    }

    pub async fn check_holds(&self, head: &Head) -> Result<()> {
        if self.stores.log.end().await? < head.sequence
            || !self.chain.agrees(&*self.stores.log, head).await?
        {
            return Err(self.disagreement(head).await?);
        }
        Ok(())
    }

    /// Reads to the log's end, and says whether there was anything to read.
    pub async fn catch_up(&self) -> Result<bool> {
        let start = self.index.snapshot().head.sequence;
        settled(&*self.stores.log, || self.read_to_end()).await?;
        Ok(self.index.snapshot().head.sequence > start)
    }

    /// Reads to where the log ends now, and leaves the cores to searches for most of the time.
    /// It confirms nothing, so `catch_up` must follow.
    pub async fn read_gently(&self) -> Result<()> {
        let read = || async {
            let (head, end) = (self.index.snapshot().head.clone(), self.stores.log.end().await?);
            let source = self.stores.log.read_gently(head.sequence, end);
            self.apply_all(head, source, end, GENTLE_REST).await
        };
        settled(&*self.stores.log, read).await
    }

    /// Reads up to a sequence that another node says it has appended, which may be untrue.
    pub(super) async fn read_announced(&self, log: &dyn Log, sequence: Sequence) -> Result<()> {
        let (mut head, floor) = (self.index.snapshot().head.clone(), self.keys.root.floor());
        if sequence <= head.sequence {
            return Ok(());
        }
        // Nodes that take turns are one commit behind, and need not ask for the log's end.
        if sequence == head.sequence + 1
            && self.index.check_room().is_ok()
            && let Ok(Some(bytes)) = log.get(sequence).await
            && self.apply(&mut head, vec![Message { sequence, bytes }], floor).await.is_ok()
        {
            return Ok(());
        }
        self.catch_up().await.map(drop)
    }

    async fn read_to_end(&self) -> Result<()> {
        // Nothing is served before the first confirmation. After it, the node watches the mark.
        let is_first = self.progress.borrow().confirmed.is_none();
        let mark = if is_first { self.high_water.mark().await? } else { None };
        loop {
            // Taken first: the delete that explains a blank key is then certain to be before the end.
            let blank = self.keys.blank();
            let (snapshot, end) = (self.index.snapshot(), self.stores.log.end().await?);
            if end < snapshot.head.sequence {
                return Err(self.disagreement(&snapshot.head).await?);
            }
            // A stream that was made anew can be long enough, and yet hold another history.
            let incarnation = self.stores.log.incarnation();
            if self.checked.load(Ordering::Relaxed) != incarnation {
                self.check_holds(&snapshot.head).await?;
                self.checked.store(incarnation, Ordering::Relaxed);
            }
            if end > snapshot.head.sequence {
                self.progress.send_modify(|progress| {
                    progress.log_position =
                        snapshot.head.position + (end.0 - snapshot.head.sequence.0)
                });
                self.read_to(end).await?;
            }
            self.high_water.check_passed(mark, &self.index.snapshot().head).await?;
            if let Some(ordinal) = (&blank - &*self.index.snapshot().deleted).iter().next() {
                return Err(Error::internal(format!(
                    "the key of entity {ordinal} is erased, but the log has no delete for it. {LOSS_REMEDY}"
                )));
            }
            // Reading may have loaded pages with more blank keys.
            if blank.len() == self.keys.blank().len() {
                self.index.end_replay();
                self.confirm();
                return Ok(());
            }
        }
    }

    /// Notes that the index is at the log's end.
    pub(super) fn confirm(&self) {
        let position = self.index.snapshot().head.position;
        self.progress.send_modify(|progress| {
            (progress.position, progress.log_position) = (position, position);
            progress.confirmed = Some(Instant::now());
        });
    }

    /// Applies the messages up to the sequence `end`, and no more.
    pub async fn read_to(&self, end: Sequence) -> Result<()> {
        let head = self.index.snapshot().head.clone();
        let source = self.stores.log.read(head.sequence, end);
        self.apply_all(head, source, end, 0).await
    }

    async fn apply_all(
        &self,
        mut head: Head,
        source: Batches,
        end: Sequence,
        rest: u32,
    ) -> Result<()> {
        let floor = self.keys.root.floor();
        let mut batches = read_ahead(source);
        while head.sequence < end
            && let Some(batch) = batches.next().await
        {
            self.index.check_room()?;
            let began = Instant::now();
            self.apply(&mut head, batch?, floor).await?;
            match rest {
                // The next batch is usually ready, and a signal to stop must still get its turn.
                0 => tokio::task::yield_now().await,
                _ => tokio::time::sleep((began.elapsed() * rest).min(REST_MAX)).await,
            }
        }
        if head.sequence >= end {
            return Ok(());
        }
        if self.stores.log.get(end).await?.is_some() {
            return Err(Error::Unavailable("reading the log was interrupted".into()));
        }
        Err(self.high_water.missing_after(&head).await)
    }

    async fn disagreement(&self, head: &Head) -> Result<Error> {
        let last = self.chain.last_position(&*self.stores.log).await?;
        Ok(Error::internal(format!(
            "the index is at position {}, which the log no longer holds{}. After a restore or an accepted loss, \
             delete the index folder. Otherwise the log was lost, cut short or replaced. {LOSS_REMEDY}",
            head.position,
            last.map(|last| format!(" (it ends at position {last})")).unwrap_or_default()
        )))
    }

    /// `floor` is that of the keys before the batch was read.
    async fn apply(&self, head: &mut Head, batch: Vec<Message>, floor: u32) -> Result<()> {
        let batch = self.chain.unpack(batch).await?;
        let check = |pacer: &mut Pacer, message| {
            pacer.step();
            self.chain.check(message)
        };
        let (mut entries, mut remains) = (Vec::new(), Remains::default());
        let all_checked: Vec<_> = batch.par_iter().map_init(Pacer::new, check).collect();
        // Its commits would pass for foreign.
        if self.keys.root.floor() != floor {
            return Err(just_rekeyed());
        }
        for checked in all_checked {
            let sequence = checked.sequence;
            match head.follow(checked)? {
                Some(commit) => {
                    self.keys.reach(&commit).await?;
                    if let Some(more) = commit.remains {
                        self.frozen_at.iter().try_for_each(|at| commit.horizon.check_shows(*at))?;
                        remains.retired |= more.retired;
                        remains.receipts.extend(more.receipts);
                        // These go in their turn, since a later entry can have the ordinal again.
                        let delete = |it| {
                            Entry::bare(
                                TenantOrdinal::NONE,
                                it,
                                Change::Deleted,
                                commit.recorded_at,
                            )
                        };
                        entries.extend(more.ended.iter().map(|it| (head.position, delete(it))));
                    }
                    entries.extend(commit.entries.into_iter().map(|entry| (head.position, entry)))
                }
                None => {
                    tracing::warn!(sequence = sequence.0, "skipped a foreign message in the log")
                }
            }
        }
        self.keys.load(head.next_ordinal).await?;
        // An index that these very entries define is backfilled afterwards.
        let catalog = Arc::clone(&self.index.snapshot().catalog);
        let Remains { retired, receipts, .. } = remains;
        let chunks = entries.into_par_iter().chunks(SEGMENT_ENTRIES_MAX).with_max_len(1);
        let increment = chunks.map(|entries| {
            let (mut pacer, mut repeats) = (Pacer::new(), Repeats::new(entries.len()));
            let entries = entries.into_iter().inspect(|_| pacer.step());
            let updates = entries.map(|(position, entry)| {
                self.open(position, entry, &retired, &catalog, &mut repeats)
            });
            Increment::new(updates.filter_map(Result::transpose).collect::<Result<_>>()?)
        });
        let mut increment: Vec<_> = increment.collect::<Result<_>>()?;
        if !retired.is_empty() || !receipts.is_empty() {
            increment.insert(0, Increment::of_remains(retired, receipts, head.position, &catalog)?);
        }
        self.index.apply(increment, head.clone())?;
        self.progress.send_modify(|progress| {
            progress.position = head.position;
            progress.log_position = progress.log_position.max(head.position);
        });
        Ok(())
    }

    fn open(
        &self,
        position: Position,
        entry: Entry,
        retired: &KeySlots,
        catalog: &Catalog,
        repeats: &mut Repeats,
    ) -> Result<Option<Update>> {
        // Its delete was dropped, and has been applied ahead of it.
        if entry.sealed.as_ref().is_some_and(|it| retired.contains(key_slot(entry.ordinal, it))) {
            return Ok(Some(Update::new(entry, position, None)));
        }
        let opened = self.project(&entry, catalog, repeats);
        let opened =
            opened.map_err(|cause| Error::internal(format!("at position {position}, {cause}")))?;
        let is_frozen = self.frozen_at.is_some_and(|last| position > last);
        let is_left_out = is_frozen && matches!(opened, Some((_, None)));
        Ok((!is_left_out).then(|| Update::new(entry, position, opened)))
    }

    /// `None` if the entry has no body, or its key is gone.
    fn project(
        &self,
        entry: &Entry,
        catalog: &Catalog,
        repeats: &mut Repeats,
    ) -> Result<Option<Opened>> {
        let unseal = |sealed| self.keys.unseal(entry.tenant, entry.ordinal, sealed);
        let Some(encoded) = entry.sealed.as_deref().map(unseal).transpose()?.flatten() else {
            return Ok(None);
        };
        let blinder = self.keys.root.blind.of(entry.tenant);
        let entity = decode_entity::<&str>(&encoded)?;
        let listed =
            (entity.kind() == EntityKind::Catalog).then(|| decode_entity(&encoded).map(Box::new));
        Ok(Some((project(&entity, blinder, catalog, repeats), listed.transpose()?)))
    }
}
