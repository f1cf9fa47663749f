//! Counts each application's wrong guesses by their visible part, for a day and in bounded memory.
//!
//! No count is ever dropped to make room. The application with the most counts has them merged,
//! which can only raise them, so a flood of other values gains nothing and harms only its sender.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::time::Duration;

use parking_lot::Mutex;
use uuid::Uuid;

use super::visible_part::Candidate;
use crate::domain::login::Login;
use crate::domain::{Ordinal, Timestamp};

const WINDOW: Duration = Duration::from_secs(24 * 60 * 60);
/// Of all applications together, at about 18 bytes each.
const COUNTS_MAX: usize = if cfg!(test) { 1 << 12 } else { 1 << 21 };
/// A value that is pushed out of these slots only counts again.
const SEEN_SLOTS: usize = 1 << 19;

pub struct MissCounter {
    /// Its keys are random, so no caller can choose which values share a count.
    hasher: RandomState,
    state: Mutex<State>,
}

/// A candidate, hashed.
#[derive(Clone, Copy)]
pub struct Tried {
    part: u32,
    value: u64,
}

/// The limit is reached until then.
pub struct Exhausted(pub Timestamp);

struct State {
    windows: HashMap<Uuid, Window>,
    counts: usize,
    /// Values that have been counted, or were hits. A repeat of one tells nothing new.
    seen: Vec<u64>,
}

struct Window {
    ends: Timestamp,
    /// The bits of a part's hash that still tell it from others.
    bits: u32,
    misses: foldhash::HashMap<u32, u32>,
}

impl Default for MissCounter {
    fn default() -> Self {
        let state = State { windows: HashMap::new(), counts: 0, seen: vec![0; SEEN_SLOTS] };
        Self { hasher: RandomState::new(), state: Mutex::new(state) }
    }
}

impl MissCounter {
    /// The id under which a person counts as an application does. An issuer can make any number of
    /// people, so a tenant's share 65,536 ids, which can only raise their counts.
    pub fn person(&self, tenant: Ordinal, login: &Login) -> Uuid {
        let person = self.hasher.hash_one((&login.issuer.value.issuer, &login.subject)) as u16;
        Uuid::from_u64_pair(tenant.into(), person.into())
    }

    /// A short text that stands for the value in a candidate.
    pub fn name(&self, value: &impl Hash) -> String {
        self.hasher.hash_one(value).to_string()
    }

    /// Gives those of the candidates whose outcome must still be recorded.
    pub fn admit(
        &self,
        application: Uuid,
        limit: u32,
        candidates: &[Candidate],
        now: Timestamp,
    ) -> Result<Vec<Tried>, Exhausted> {
        let hashed = candidates.iter().map(|candidate| Tried {
            part: self.hasher.hash_one(&candidate.visible) as u32,
            value: self.hasher.hash_one((application, candidate)),
        });
        let mut fresh: Vec<_> = hashed.collect();
        let mut state = self.state.lock();
        let window = state.window(application, now);
        fresh.iter().try_for_each(|tried| window.check(*tried, limit))?;
        let ends = window.ends;
        fresh.retain(|tried| {
            let (slot, mark) = tried.slot(ends);
            state.seen[slot] != mark
        });
        Ok(fresh)
    }

    /// Checks the limit again, since other requests may have reached it meanwhile.
    pub fn record(
        &self,
        application: Uuid,
        limit: u32,
        fresh: &[Tried],
        is_hit: bool,
        now: Timestamp,
    ) -> Result<(), Exhausted> {
        let mut state = self.state.lock();
        for &tried in fresh {
            let window = state.window(application, now);
            window.check(tried, limit)?;
            let (slot, mark) = tried.slot(window.ends);
            if std::mem::replace(&mut state.seen[slot], mark) != mark && !is_hit {
                state.count(application, tried, now);
            }
        }
        Ok(())
    }
}

impl State {
    fn window(&mut self, application: Uuid, now: Timestamp) -> &mut Window {
        let new = || Window { ends: now.plus(WINDOW), bits: u32::MAX, misses: Default::default() };
        let window = self.windows.entry(application).or_insert_with(new);
        if window.ends <= now {
            self.counts -= std::mem::replace(window, new()).misses.len();
        }
        window
    }

    fn count(&mut self, application: Uuid, tried: Tried, now: Timestamp) {
        let window = self.window(application, now);
        let misses = window.misses.entry(tried.part & window.bits).or_default();
        *misses += 1;
        self.counts += usize::from(*misses == 1);
        if self.counts > COUNTS_MAX {
            self.windows.retain(|_, window| window.ends > now);
            let largest = self.windows.values_mut().max_by_key(|window| window.misses.len());
            largest.into_iter().for_each(Window::halve);
            self.counts = self.windows.values().map(|window| window.misses.len()).sum();
        }
    }
}

impl Window {
    fn check(&self, tried: Tried, limit: u32) -> Result<(), Exhausted> {
        match self.misses.get(&(tried.part & self.bits)) {
            Some(misses) if *misses >= limit => Err(Exhausted(self.ends)),
            _ => Ok(()),
        }
    }

    fn halve(&mut self) {
        self.bits = (1 << (self.misses.len() / 2).max(1).ilog2()) - 1;
        for (part, misses) in std::mem::take(&mut self.misses) {
            let merged = self.misses.entry(part & self.bits).or_default();
            *merged = misses.max(*merged);
        }
    }
}

impl Tried {
    /// Its place among the values seen, and what stands there during this window.
    fn slot(self, window_ends: Timestamp) -> (usize, u64) {
        (self.value as usize % SEEN_SLOTS, self.value ^ window_ends.micros().cast_unsigned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn guess(
        counter: &MissCounter,
        application: u128,
        visible: u32,
        value: u32,
        hour: u64,
    ) -> bool {
        let now = Timestamp::from_micros(1).plus(Duration::from_secs(hour * 3_600));
        let (application, limit) = (Uuid::from_u128(application), 100);
        let candidate = Candidate { visible: visible.to_string(), value: value.to_string() };
        let fresh = counter.admit(application, limit, &[candidate], now);
        fresh.and_then(|fresh| counter.record(application, limit, &fresh, false, now)).is_ok()
    }

    #[test]
    fn distinct_misses_count_for_a_day() {
        let counter = MissCounter::default();
        assert!((0..500).all(|_| guess(&counter, 1, 7, 0, 0)));
        assert_eq!((0..500).filter(|value| guess(&counter, 1, 7, *value, 0)).count(), 100);
        assert!(!guess(&counter, 1, 7, 0, 23));
        assert!(guess(&counter, 1, 8, 0, 23) && guess(&counter, 2, 7, 0, 23));
        assert_eq!((0..500).filter(|value| guess(&counter, 1, 7, *value, 24)).count(), 100);
    }

    #[test]
    fn a_flood_clears_nothing_and_spares_other_applications() {
        let counter = MissCounter::default();
        for application in [1, 2] {
            (0..100).for_each(|value| _ = guess(&counter, application, 7, value, 0));
        }
        for n in 1_000..1_000 + 20 * COUNTS_MAX as u32 {
            guess(&counter, 1, n, n, 0);
            assert!(counter.state.lock().counts <= COUNTS_MAX);
        }
        assert!(!guess(&counter, 1, 7, 101, 0) && !guess(&counter, 2, 7, 101, 0));
        assert!((1_000..2_000).all(|n| guess(&counter, 2, n, n, 0)));
    }
}
