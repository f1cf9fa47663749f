//! What all nodes count together: an application's wrong guesses and reveals of a day, and each key's last use.
//!
//! A node shares its counts each second. A request waits for that only if it would else put the
//! node ahead of the shared count by over a twentieth of the limit.

use std::collections::BTreeMap;
use std::time::Duration;

use itertools::Itertools;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::access::Caller;
use crate::domain::api_key::KeyHash;
use crate::domain::time::DAY_MICROS;
use crate::domain::{Error, Result, Timestamp};

pub const WINDOW: Duration = Duration::from_hours(24);
const UNSHARED_PER_LIMIT: u32 = 20;
/// Together they fit the smallest mark. The lowest counts go first, and the keys used longest ago.
const COUNTS_MAX: usize = 1_000;
const KEYS_MAX: usize = 3_000;

#[derive(Default)]
pub struct SharedCounts(Mutex<State>);

#[derive(Default)]
struct State {
    shared: Tally,
    unshared: Tally,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    /// By a keyed hash of who and what is counted.
    counts: BTreeMap<u64, Count>,
    /// By the start of the key's hash, in days since 1970.
    last_uses: BTreeMap<[u8; 8], u16>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Count {
    pub value: u32,
    pub ends: Timestamp,
}

impl SharedCounts {
    /// As far as this node knows.
    pub fn count(&self, name: u64, now: Timestamp) -> Count {
        let state = self.0.lock();
        let parts = [&state.shared, &state.unshared].map(|tally| tally.counts.get(&name).copied());
        parts.into_iter().flatten().fold(Count::none(now), |sum, part| sum.plus(part, now))
    }

    pub fn add(&self, name: u64, value: u32, now: Timestamp) {
        self.0.lock().unshared.add_count(name, Count { value, ..Count::none(now) }, now);
    }

    /// Whether this node, with so many more, would be too far ahead of the shared count.
    pub fn is_ahead(&self, name: u64, more: u32, limit: u32) -> bool {
        let unshared = self.0.lock().unshared.counts.get(&name).map_or(0, |count| count.value);
        unshared.saturating_add(more) > limit / UNSHARED_PER_LIMIT
    }

    pub fn last_use(&self, key: &KeyHash) -> Option<Timestamp> {
        let (state, key) = (self.0.lock(), key.first_chunk()?);
        let day = state.shared.last_uses.get(key).max(state.unshared.last_uses.get(key))?;
        Some(Timestamp::from_micros(i64::from(*day) * DAY_MICROS))
    }

    pub fn unshared(&self) -> Tally {
        self.0.lock().unshared.clone()
    }

    /// `all` has `own` in it now.
    pub fn take_shared(&self, all: Tally, own: &Tally) {
        let State { shared, unshared } = &mut *self.0.lock();
        unshared.counts.retain(|name, count| {
            let sent = own.counts.get(name).filter(|sent| sent.ends == count.ends);
            count.value -= sent.map_or(0, |sent| sent.value);
            count.value > 0
        });
        unshared.last_uses.retain(|key, day| own.last_uses.get(key) != Some(day));
        *shared = all;
    }
}

impl Tally {
    pub fn add(&mut self, other: &Self, now: Timestamp) {
        // An idle vault stores nothing.
        if *other == Self::default() {
            return;
        }
        other.counts.iter().for_each(|(name, count)| self.add_count(*name, *count, now));
        self.last_uses.extend(&other.last_uses);
        // One that ends later than any can is from a wrong clock.
        self.counts.retain(|_, count| (now..=now.plus(2 * WINDOW)).contains(&count.ends));
        keep_highest(&mut self.counts, COUNTS_MAX, |count| count.value);
        keep_highest(&mut self.last_uses, KEYS_MAX, |day| u32::from(*day));
    }

    fn add_count(&mut self, name: u64, count: Count, now: Timestamp) {
        let parts = self.counts.get(&name).copied().into_iter().chain([count]);
        self.counts.insert(name, parts.fold(Count::none(now), |sum, part| sum.plus(part, now)));
    }
}

impl Count {
    fn none(now: Timestamp) -> Self {
        Self { value: 0, ends: now.plus(WINDOW) }
    }

    fn plus(self, other: Self, now: Timestamp) -> Self {
        if other.ends <= now {
            return self;
        }
        Self { value: self.value.saturating_add(other.value), ends: self.ends.min(other.ends) }
    }
}

impl Caller {
    pub fn note_use(&self, usage: &SharedCounts, now: Timestamp) {
        let Some(key) = self.key.as_ref().and_then(|hash| hash.first_chunk()) else { return };
        let (day, mut state) = ((now.micros() / DAY_MICROS) as u16, usage.0.lock());
        if state.shared.last_uses.get(key) != Some(&day) {
            state.unshared.last_uses.insert(*key, day);
        }
    }

    /// Refuses a reply that would take the application over its `reveal_limit`.
    pub fn check_reveals(&self, usage: &SharedCounts, now: Timestamp) -> Result<()> {
        self.check_reveals_beside(|| usage.count(self.reveals_name(), now))
    }

    /// Checks and counts in one step, in the tally of all nodes.
    pub fn claim_reveals(&self, all: &mut Tally, now: Timestamp) -> Result<()> {
        let (name, none) = (self.reveals_name(), Count::none(now));
        self.check_reveals_beside(|| all.counts.get(&name).map_or(none, |it| none.plus(*it, now)))?;
        all.add_count(name, Count { value: self.reveals_now(), ..none }, now);
        Ok(())
    }

    fn check_reveals_beside(&self, earlier: impl FnOnce() -> Count) -> Result<()> {
        let Some(limit) =
            self.application.added.reveal_limit.daily().filter(|_| self.reveals_now() > 0)
        else {
            return Ok(());
        };
        let Count { value, ends } = earlier();
        match value.saturating_add(self.reveals_now()) > limit {
            true => Err(Error::TooManyReveals { limit, until: ends }),
            false => Ok(()),
        }
    }

    pub fn count_reveals(&self, usage: &SharedCounts, now: Timestamp) {
        if self.has_reveal_limit() {
            usage.add(self.reveals_name(), self.reveals_now(), now);
        }
    }

    pub fn may_outrun_reveal_limit(&self, usage: &SharedCounts) -> bool {
        let limit = self.application.added.reveal_limit.daily();
        limit.is_some_and(|limit| usage.is_ahead(self.reveals_name(), self.reveals_now(), limit))
    }

    fn reveals_now(&self) -> u32 {
        self.audit_scope.reveals().try_into().unwrap_or(u32::MAX)
    }

    /// An application's id is random already.
    fn reveals_name(&self) -> u64 {
        self.application.id.as_u64_pair().0
    }
}

fn keep_highest<K: Ord, V>(map: &mut BTreeMap<K, V>, count: usize, rank: impl Fn(&V) -> u32) {
    if map.len() > count {
        *map = std::mem::take(map)
            .into_iter()
            .k_largest_by_key(count, |(_, value)| rank(value))
            .collect();
    }
}
