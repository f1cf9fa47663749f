//! Completes the audit trail for a node that ended without stopping.
//!
//! Each running node says in a mark up to which commit the trail has its writes. A node whose
//! place stands still while the log grows has ended, and another takes its entries from its commits.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use futures_util::TryStreamExt;
use itertools::Itertools;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::backend::file::{read_note, write_note};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::{AuditScope, Unrecorded};
use crate::domain::expiring_record::ExpiringRecord;
use crate::domain::tombstone::Tombstones;
use crate::domain::{Change, Entity, Result, Sequence, Timestamp};
use crate::format::{Commit, Entry};
use crate::keys::{KeyRing, Run};
use crate::log::{Fetched, Marked};
use crate::stores::Stores;
use crate::vault::Vault;
use crate::write::Note;

const ENDED_AFTER: Duration = Duration::from_secs(20);

type RunId = [u8; 8];
type Listed = BTreeMap<RunId, Standing>;

pub struct Runs {
    /// It names the last run on this data folder, which has ended for certain.
    file: PathBuf,
    unrecorded: Mutex<Unrecorded>,
    state: tokio::sync::Mutex<State>,
}

#[derive(Default)]
struct State {
    own: Option<RunPlace>,
    /// It becomes the own place once the requests that hold this are done.
    next: Option<(RunPlace, Unrecorded)>,
    /// For the runs that are behind the log: their sequence, and since when.
    behind: HashMap<RunId, (Sequence, Instant)>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Standing {
    key: [u8; 32],
    place: RunPlace,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct RunPlace {
    /// The trail has the run's writes up to this message of the log.
    log: Sequence,
    /// Its later ones would lie after this batch.
    trail: Sequence,
    at: Timestamp,
}

/// How far the trail is known to have each run's writes. A compaction must keep the notes of later ones.
pub struct Audited(Listed);

impl Audited {
    pub async fn read(stores: &Stores, keys: &KeyRing) -> Result<Self> {
        stores.update_mark(keys, Marked::Runs, |_| {}).await.map(Self)
    }

    pub fn lacks(&self, notes: &[u8], sequence: Sequence) -> bool {
        let standing = notes.first_chunk().and_then(|id: &RunId| self.0.get(id));
        standing.is_some_and(|standing| standing.place.log < sequence)
    }
}

impl Runs {
    pub fn new(file: PathBuf) -> Self {
        Self { file, unrecorded: Mutex::default(), state: tokio::sync::Mutex::default() }
    }

    pub fn unrecorded(&self) -> Unrecorded {
        Arc::clone(&self.unrecorded.lock())
    }
}

impl Vault {
    /// Before its first write.
    pub async fn begin_run(&self) -> Result<()> {
        let predecessor: Option<RunId> = read_note(&self.runs.file);
        let listed = self.tend_runs().await?;
        if let Some((id, standing)) = predecessor.and_then(|id| listed.get_key_value(&id)) {
            self.complete_trail(*id, standing).await?;
        }
        write_note(&self.runs.file, &self.follower.keys.run.id)
    }

    /// Once the trail has all of its entries.
    pub async fn end_run(&self) -> Result<()> {
        self.forget_run(self.follower.keys.run.id).await
    }

    pub async fn watch_runs(&self) -> Result<()> {
        let (listed, end) = (self.tend_runs().await?, self.follower.index.snapshot().head.sequence);
        let state = &mut *self.runs.state.lock().await;
        state.behind.retain(|id, (log, _)| listed.get(id).is_some_and(|it| it.place.log == *log));
        for (id, standing) in &listed {
            if *id != self.follower.keys.run.id && standing.place.log < end {
                let (_, since) =
                    state.behind.entry(*id).or_insert((standing.place.log, Instant::now()));
                if since.elapsed() > ENDED_AFTER {
                    self.complete_trail(*id, standing).await?;
                }
            }
        }
        Ok(())
    }

    /// Moves this run's place, and gives all runs.
    async fn tend_runs(&self) -> Result<Listed> {
        let state = &mut *self.runs.state.lock().await;
        let place = match (state.own, state.next.as_ref()) {
            (None, _) => {
                let trail = self.auditor.store.end().await?;
                RunPlace { trail, log: self.follower.stores.log.end().await?, at: Timestamp::now() }
            }
            (_, Some((next, unrecorded))) if Arc::strong_count(unrecorded) == 1 => {
                self.auditor.flush().await?;
                let next = *next;
                state.next = None;
                next
            }
            (Some(own), _) => own,
        };
        state.own = Some(place);
        if state.next.is_none() && self.follower.index.snapshot().head.sequence > place.log {
            // In this order: whatever commits after the sequence is audited after the batch.
            let trail = self.auditor.store.end().await?;
            let next = RunPlace {
                trail,
                log: self.follower.index.snapshot().head.sequence,
                at: Timestamp::now(),
            };
            state.next = Some((next, std::mem::take(&mut *self.runs.unrecorded.lock())));
        }
        let Run { id, key } = self.follower.keys.run;
        self.update_runs(|listed| _ = listed.insert(id, Standing { key, place })).await
    }

    async fn forget_run(&self, id: RunId) -> Result<()> {
        self.update_runs(|listed| _ = listed.remove(&id)).await.map(drop)
    }

    async fn update_runs(&self, change: impl FnMut(&mut Listed)) -> Result<Listed> {
        self.follower.stores.update_mark(&self.follower.keys, Marked::Runs, change).await
    }

    async fn complete_trail(&self, id: RunId, Standing { key, place }: &Standing) -> Result<()> {
        let mut missing = self.writes_of(&Run { id, key: *key }, place.log).await?;
        let mut batches = self.auditor.store.read(place.trail).await?;
        while !missing.is_empty()
            && let Some(batch) = batches.try_next().await?
        {
            for message in batch {
                let entries = self.auditor.open(message.sequence, &message.bytes).await?;
                entries.into_iter().flatten().for_each(|entry| _ = missing.remove(&entry.id));
            }
        }
        tracing::warn!(
            writes = missing.len(),
            "a node ended without stopping; completing the audit trail from its commits"
        );
        for (mut entry, touched) in missing.into_values().sorted_by_key(|(entry, _)| entry.time) {
            drop(touched.fill(&mut entry));
            self.auditor.record(entry).await?;
        }
        let reason = format!(
            "A node ended without stopping, some time after {}. Its last entries may be missing, \
             for requests that changed nothing and showed no plaintext.",
            place.at
        );
        self.auditor
            .record(AuditEntry { reason: Some(reason), ..AuditEntry::new(AuditEntry::GAP, 200) })
            .await?;
        self.auditor.flush().await?;
        self.forget_run(id).await
    }

    async fn writes_of(
        &self,
        run: &Run,
        after: Sequence,
    ) -> Result<HashMap<Uuid, (AuditEntry, AuditScope)>> {
        let (log, keys) = (&self.follower.stores.log, &self.follower.keys);
        let (mut writes, mut batches) = (HashMap::default(), log.read(after, log.end().await?));
        while let Some(batch) = batches.try_next().await? {
            for message in self.follower.chain.unpack(batch).await? {
                let Some(Fetched { position, commit, .. }) =
                    self.follower.chain.read(&message.bytes)?
                else {
                    continue;
                };
                let notes = Note::all_in(&commit, position, run)?;
                if notes.is_empty() {
                    continue;
                }
                keys.reach(&commit).await?;
                keys.load(commit.next_ordinal).await?;
                let touched = self.touched_by(&commit)?;
                for (first, Note { entry, events }) in notes {
                    let objects = entry.object_ids.clone();
                    let (_, scope) =
                        writes.entry(entry.id).or_insert((entry, AuditScope::default()));
                    objects.iter().for_each(|id| scope.object(id));
                    for ((token, objects), entry) in
                        touched.iter().zip(&commit.entries).skip(first).take(events)
                    {
                        token.iter().for_each(|id| scope.changed_token(id, entry.change));
                        objects.iter().for_each(|id| scope.object(id));
                    }
                }
            }
        }
        Ok(writes)
    }

    /// For each entry, the ids of its token and its objects, as far as they are not erased by now.
    fn touched_by(&self, commit: &Commit) -> Result<Vec<(Option<String>, Vec<String>)>> {
        let open = |Entry { tenant, ordinal, sealed, .. }: &Entry| {
            sealed
                .as_ref()
                .map_or(Ok(None), |sealed| self.follower.keys.open(*tenant, *ordinal, sealed))
        };
        let entities: Vec<_> = commit.entries.iter().map(open).try_collect()?;
        // Each tenant's tombstones come last, and list its deletes in order.
        let mut deleted = HashMap::default();
        for (entry, entity) in commit.entries.iter().zip(&entities) {
            if let Some(Entity::ExpiringRecord(record)) = entity
                && let Ok(lists) = ExpiringRecord::read::<Vec<Tombstones>>(record)
            {
                deleted.insert(entry.tenant, lists.into_iter().flat_map(|list| list.ids));
            }
        }
        let ids = |(entry, entity): (&Entry, Option<Entity>)| match entity {
            Some(Entity::Token(token)) => {
                (Some(token.id.clone()), token.object_ids().map(str::to_owned).collect())
            }
            Some(Entity::Object(object)) => (None, vec![object.id]),
            _ if entry.change == Change::TokenDeleted => {
                (deleted.get_mut(&entry.tenant).and_then(Iterator::next), Vec::new())
            }
            _ => (None, Vec::new()),
        };
        Ok(commit.entries.iter().zip(entities).map(ids).collect())
    }
}
