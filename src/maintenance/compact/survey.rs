//! Reads the log to learn what a compaction may drop, and tells the nodes how far back it will reach.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::thinner::Dropping;
use crate::domain::feed::FeedPlace;
use crate::domain::hold::Holds;
use crate::domain::subscription::Subscription;
use crate::domain::tombstone::KEPT_FOR;
use crate::domain::{
    Entity, Error, Ordinal, Ordinals, Position, Result, Sequence, TenantOrdinal, Timestamp,
};
use crate::features::changes::LeaseRecord;
use crate::format::{Commit, Entry, Horizon};
use crate::keys::KeyRing;
use crate::log::{Chain, Head};
use crate::maintenance::ledger::Ledger;
use crate::maintenance::walk::walk_what_is_left;
use crate::stores::Stores;

/// Writers wait for this long at most, while the last commits are read and the horizon is appended.
const TURN: Duration = Duration::from_millis(500);
const TRIES_MAX: usize = 20;

pub struct Survey<'a> {
    stores: &'a Stores,
    keys: &'a KeyRing,
    chain: Chain,
    head: Head,
    ledger: Ledger,
    drops_history: bool,
    cutoff: Timestamp,
    /// The last commit of those at the log's start that are no later than the cutoff.
    old_through: Position,
    has_passed_cutoff: bool,
    subscriptions: BTreeMap<Ordinal, Subscription>,
    /// Only their history says what came with which person.
    shared: Ordinals,
    /// The records of holds, with their tenants.
    holds: BTreeMap<Ordinal, TenantOrdinal>,
    /// For each run, its last commit with notes.
    last_notes: BTreeMap<[u8; 8], Sequence>,
}

pub struct Plan {
    pub horizon: Horizon,
    pub held_by: Option<String>,
}

impl<'a> Survey<'a> {
    pub fn new(
        stores: &'a Stores,
        keys: &'a KeyRing,
        keep_history: Option<Duration>,
        now: Timestamp,
    ) -> Self {
        Self {
            stores,
            keys,
            chain: Chain::new(&keys.root),
            head: Head::default(),
            ledger: Ledger::default(),
            drops_history: keep_history.is_some(),
            cutoff: now.minus(keep_history.unwrap_or(KEPT_FOR)),
            old_through: Position(0),
            has_passed_cutoff: false,
            subscriptions: BTreeMap::new(),
            shared: Ordinals::default(),
            holds: BTreeMap::new(),
            last_notes: BTreeMap::new(),
        }
    }

    /// Commits the horizon, right after the last commit that it has read. From then on no
    /// subscription can start before it, and no older release can write.
    pub async fn announce(&mut self) -> Result<Plan> {
        let (log, mut turns) = Arc::clone(&self.stores.log).for_writer().await;
        let high_water = self.stores.high_water(&self.keys.root);
        // Each round reads what was written during the one before, so that writers wait for little.
        for _ in 0..TRIES_MAX {
            let start = Instant::now();
            self.read_on().await?;
            if start.elapsed() < TURN / 4 {
                break;
            }
        }
        high_water.check(&self.head).await?;
        for _ in 0..TRIES_MAX {
            let reach = self.reach().await?;
            turns.ask(TURN).await;
            turns.wait().await;
            self.read_on().await?;
            let plan = self.plan(&reach);
            let empty = self.head.empty_commit(self.head.commit_time(Timestamp::now()));
            let (message, head) =
                self.chain.link(&self.head, &Commit { horizon: plan.horizon, ..empty })?;
            if log.append(self.head.sequence, message).await? {
                turns.end(head.sequence).await;
                return high_water.raise(&head).await.map(|()| plan);
            }
            turns.pass().await;
        }
        Err(Error::Unavailable("the nodes keep appending first; try again".into()))
    }

    /// The last sequence that it has read.
    pub fn end(&self) -> Sequence {
        self.head.sequence
    }

    pub fn last_notes(&self) -> impl Iterator<Item = (&[u8], Sequence)> + Clone {
        self.last_notes.iter().map(|(run, sequence)| (&run[..], *sequence))
    }

    /// Also counts the tokens and objects whose history is spared.
    pub async fn dropping(&mut self, horizon: Horizon) -> Result<(Dropping, u64)> {
        self.read_on().await?;
        self.keys.load_recycled().await?;
        let (mut first_kept, mut spared) = (HashMap::default(), Ordinals::default());
        if self.drops_history {
            let standing =
                self.holds.iter().filter(|(ordinal, _)| self.ledger.living.contains(**ordinal));
            let held: BTreeSet<_> = standing.map(|(_, tenant)| *tenant).collect();
            let note = |head: &Head, _: &_, commit: Option<Commit>| {
                let old = commit.filter(|_| head.position <= horizon.history);
                let changed =
                    old.iter().flat_map(|it| &it.entries).filter(|it| it.previous.is_some());
                for &Entry { tenant, ordinal, .. } in
                    changed.filter(|it| self.ledger.living.contains(it.ordinal))
                {
                    let has_owners =
                        self.shared.contains(ordinal) || self.ledger.parted.contains_key(&ordinal);
                    match has_owners || held.contains(&tenant) {
                        true => _ = spared.insert(ordinal),
                        false => _ = first_kept.insert(ordinal, head.position),
                    }
                }
                Ok(())
            };
            let (log, end) = (&*self.stores.log, self.head.sequence_of(horizon.history));
            walk_what_is_left(log, &self.keys.root, Head::default(), end, note).await?;
        }
        let (retired, living) = (self.ledger.retired.clone(), self.ledger.living.clone());
        Ok((Dropping { horizon, retired, living, first_kept }, spared.len()))
    }

    async fn read_on(&mut self) -> Result<()> {
        let (stores, keys) = (self.stores, self.keys);
        // In this order, so that the keys cover the log up to that end.
        let end = stores.log.end().await?;
        match self.chain.last_commit(&*stores.log).await? {
            Some(last) => keys.load(last.next_ordinal).await?,
            None => _ = keys.load_all(Ordinal(0)).await?,
        }
        keys.root.follow().await?;
        let from = self.head.clone();
        let note = |head: &Head, _: &_, commit: Option<Commit>| {
            commit.map_or(Ok(()), |commit| self.note(head, &commit))
        };
        self.head = walk_what_is_left(&*stores.log, &keys.root, from, end, note).await?;
        if self.head.sequence < end {
            return Err(stores.high_water(&keys.root).missing_after(&self.head).await);
        }
        Ok(())
    }

    fn note(&mut self, head: &Head, commit: &Commit) -> Result<()> {
        self.has_passed_cutoff |= commit.recorded_at > self.cutoff;
        if !self.has_passed_cutoff {
            self.old_through = head.position;
        }
        self.last_notes.extend(commit.notes.first_chunk().map(|run| (*run, head.sequence)));
        self.ledger.note_and_show(
            commit,
            head.position,
            self.keys,
            |&Entry { tenant, ordinal, .. }, entity| match entity {
                Entity::ExpiringRecord(record)
                    if record.expires_at.is_none() && record.read::<Holds>().is_ok() =>
                {
                    self.holds.insert(ordinal, tenant);
                }
                Entity::Subscription(it) => _ = self.subscriptions.insert(ordinal, it.clone()),
                Entity::Token(token) if token.records.len() > 1 => _ = self.shared.insert(ordinal),
                _ => {}
            },
        )
    }

    /// How far each run of a subscription has come. The lease can be of a history that a restore has replaced.
    async fn reach(&self) -> Result<HashMap<uuid::Uuid, Position>> {
        let (_, lease) = LeaseRecord::read(self.stores, self.keys).await?;
        let mut reach = HashMap::default();
        for (ordinal, subscription) in self.living_subscriptions() {
            let FeedPlace { position, tag, .. } = lease.progress(ordinal, subscription).place;
            let is_held = match position {
                Position(0) => false,
                // It has gone on since the log was read.
                _ if position > self.head.position => {
                    self.chain.last_position(&*self.stores.log).await? >= Some(position)
                }
                _ => self.chain.fetch(&*self.stores.log, &self.head, position).await?.tag == tag,
            };
            reach.extend(is_held.then_some((subscription.run, position)));
        }
        Ok(reach)
    }

    fn plan(&self, reach: &HashMap<uuid::Uuid, Position>) -> Plan {
        let place =
            |it: &Subscription| reach.get(&it.run).copied().unwrap_or(it.checkpoint.position);
        let behind =
            self.living_subscriptions().map(|(_, it)| it).filter(|it| place(it) < self.old_through);
        let last = behind.min_by_key(|it| place(it));
        let feed = last.map_or(self.old_through, place);
        let history = if self.drops_history { feed } else { Position(0) };
        let epoch = self.keys.root.latest_suite().epoch;
        let horizon = self.head.horizon.or_later(Horizon { feed, history, epoch });
        Plan { horizon, held_by: last.map(|it| it.name.clone()) }
    }

    fn living_subscriptions(&self) -> impl Iterator<Item = (Ordinal, &Subscription)> {
        let all = self.subscriptions.iter().map(|(ordinal, it)| (*ordinal, it));
        all.filter(|(ordinal, _)| self.ledger.living.contains(*ordinal))
    }
}
