//! Counts each application's wrong guesses, by their visible part and in all, for a day and in bounded memory.
//!
//! Nearly every new value of a producer is the only one of its part. So a node counts parts by
//! itself, and shares a count with the others only once that has begun to grow.
//!
//! No count of its own is ever dropped to make room. The application with the most counts has them
//! merged, which can only raise them, so a flood of other values gains nothing and harms only its sender.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::num::NonZeroU32;

use parking_lot::Mutex;
use uuid::Uuid;

use super::usage::{SharedCounts, WINDOW};
use super::visible_part::Candidate;
use crate::domain::audit_scope::{Alarm, AuditScope, Drawn};
use crate::domain::blind::Digest;
use crate::domain::login::Login;
use crate::domain::{TenantOrdinal, Timestamp};

/// Of all applications together, at about 18 bytes each.
const COUNTS_MAX: usize = if cfg!(test) { 1 << 12 } else { 1 << 21 };
/// A value that is pushed out of these slots only counts again.
const SEEN_SLOTS: usize = 1 << 19;
/// The wrong numbers of a day, as a multiple of the limit for one part.
const TOTAL_PER_LIMIT: u32 = 10;
/// So many new values of one part are ordinary, under a limit of 100.
const ORDINARY_PER_HUNDRED: u32 = 3;

pub struct MissCounter {
    /// It starts with a secret, so no caller can choose which values share a count.
    hasher: DefaultHasher,
    state: Mutex<State>,
    pub usage: SharedCounts,
}

/// Whose guess it is, and how it counts.
#[derive(Clone, Copy)]
pub struct Guesser {
    pub id: Uuid,
    pub limit: u32,
    pub way: Way,
    /// A request can be decided twice, and what it has paid for stays paid.
    pub request: NonZeroU32,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Lookup,
    /// Most written values are new and honest, so the first few of each part cost nothing in all.
    Write,
    /// As `Write`, for a writer that is never refused, and so never waits for the other nodes.
    Screened,
}

/// A candidate, hashed.
#[derive(Clone, Copy)]
pub struct Tried {
    part: u64,
    value: u64,
    is_number: bool,
}

/// This limit is reached until then.
pub struct Exhausted {
    pub limit: u32,
    pub until: Timestamp,
}

struct State {
    windows: HashMap<Uuid, Window>,
    counts: usize,
    /// Values that have been counted, or were hits. A repeat of one tells nothing new.
    seen: Vec<u64>,
    /// For each of those, the request that brought it.
    requests: Vec<u32>,
}

struct Window {
    ends: Timestamp,
    /// With another, no value counts as seen.
    salt: u64,
    /// The bits of a part's hash that still tell it from others.
    bits: u32,
    misses: foldhash::HashMap<u32, u32>,
}

impl MissCounter {
    /// All nodes of a vault must have the same secret.
    pub fn new(secret: Digest) -> Self {
        let mut hasher = DefaultHasher::new();
        hasher.write(&secret);
        let state = State {
            windows: HashMap::new(),
            counts: 0,
            seen: vec![0; SEEN_SLOTS],
            requests: vec![0; SEEN_SLOTS],
        };
        Self { hasher, state: Mutex::new(state), usage: SharedCounts::default() }
    }

    /// The id under which a person counts as an application does. An issuer can make any number of
    /// people, so a tenant's share 65,536 ids, which can only raise their counts.
    pub fn person(&self, tenant: TenantOrdinal, login: &Login) -> Uuid {
        let person = self.hash((&login.issuer.value.issuer, &login.subject)) as u16;
        Uuid::from_u64_pair(tenant.0.into(), person.into())
    }

    /// A short text that stands for the value in a candidate.
    pub fn name(&self, value: &impl Hash) -> String {
        self.hash(value).to_string()
    }

    /// Gives those of the candidates whose outcome must still be recorded.
    pub fn admit(
        &self,
        guesser: Guesser,
        candidates: &[Candidate],
        now: Timestamp,
    ) -> Result<Vec<Tried>, Exhausted> {
        let hashed = candidates.iter().map(|candidate| Tried {
            part: self.hash((guesser.id, &candidate.visible)),
            // A value that a write got for nothing must not be free to look up.
            value: self.hash((guesser.id, guesser.way == Way::Lookup, candidate)),
            is_number: candidate.is_number,
        });
        let mut fresh: Vec<_> = hashed.collect();
        let mut state = self.state.lock();
        let salt = state.window(guesser.id, now).salt;
        let is_seen = |state: &State, tried: &Tried| state.seen[tried.slot()] == tried.value ^ salt;
        fresh.retain(|it| {
            !is_seen(&state, it) || state.requests[it.slot()] != guesser.request.get()
        });
        // Also those that others brought, or a sweep would find what the key's honest holder has sent.
        let window = state.window(guesser.id, now);
        fresh.iter().try_for_each(|tried| self.check(guesser, *tried, window, now))?;
        fresh.retain(|it| !is_seen(&state, it));
        Ok(fresh)
    }

    /// Checks the limits again, since other requests may have reached them meanwhile.
    pub fn record(
        &self,
        guesser: Guesser,
        fresh: &[Tried],
        is_hit: bool,
        scope: &AuditScope,
        now: Timestamp,
    ) -> Result<(), Exhausted> {
        let mut state = self.state.lock();
        for &tried in fresh {
            let mark = tried.value ^ state.window(guesser.id, now).salt;
            if state.seen[tried.slot()] == mark {
                continue;
            }
            self.check(guesser, tried, state.window(guesser.id, now), now)?;
            (state.seen[tried.slot()], state.requests[tried.slot()]) =
                (mark, guesser.request.get());
            if !is_hit {
                let misses = state.count(guesser.id, tried, now);
                self.share(guesser, tried, misses, scope, now);
            }
        }
        Ok(())
    }

    /// For once the other nodes' counts are known. What was refused then must not pass as seen.
    pub fn check_drawn(
        &self,
        Drawn { guesser, count, limit }: Drawn,
        now: Timestamp,
    ) -> Result<(), Exhausted> {
        let count = self.usage.count(count, now);
        if count.value <= limit {
            return Ok(());
        }
        self.state.lock().window(guesser, now).salt = rand::random();
        Err(Exhausted { limit, until: count.ends })
    }

    fn check(
        &self,
        guesser: Guesser,
        tried: Tried,
        window: &Window,
        now: Timestamp,
    ) -> Result<(), Exhausted> {
        let misses = window.misses.get(&(tried.part as u32 & window.bits)).copied().unwrap_or(0);
        if misses >= guesser.limit {
            return Err(Exhausted { limit: guesser.limit, until: window.ends });
        }
        let total = guesser.draws_on_total(tried, misses + 1).then(|| self.total_of(guesser));
        for (name, limit) in [(tried.part, guesser.limit)].into_iter().chain(total) {
            let count = self.usage.count(name, now);
            if count.value >= limit {
                return Err(Exhausted { limit, until: count.ends });
            }
        }
        Ok(())
    }

    /// `misses` is this node's count of the part, with this one.
    fn share(
        &self,
        guesser: Guesser,
        tried: Tried,
        misses: u32,
        scope: &AuditScope,
        now: Timestamp,
    ) {
        let draw = |(count, limit), value| {
            self.usage.add(count, value, now);
            if guesser.way != Way::Screened && self.usage.is_ahead(count, 0, limit) {
                scope.draw(Drawn { guesser: guesser.id, count, limit });
            }
        };
        let first_shared = guesser.limit.min(guesser.ordinary() + 1);
        if misses >= first_shared {
            draw((tried.part, guesser.limit), if misses == first_shared { misses } else { 1 });
        }
        if guesser.draws_on_total(tried, misses) {
            let total = self.total_of(guesser);
            draw(total, 1);
            // By then a sweep of cards has had one chance in ten of finding one.
            if self.usage.count(total.0, now).value == guesser.limit {
                scope.raise(Alarm::ManyGuesses);
            }
        }
    }

    /// Its name, and its limit.
    fn total_of(&self, guesser: Guesser) -> (u64, u32) {
        (self.hash(guesser.id), guesser.limit.saturating_mul(TOTAL_PER_LIMIT))
    }

    fn hash(&self, value: impl Hash) -> u64 {
        let mut hasher = self.hasher.clone();
        value.hash(&mut hasher);
        hasher.finish()
    }
}

impl Guesser {
    fn ordinary(self) -> u32 {
        (self.limit / 100).max(1) * ORDINARY_PER_HUNDRED
    }

    fn draws_on_total(self, tried: Tried, misses: u32) -> bool {
        tried.is_number && (self.way == Way::Lookup || misses > self.ordinary())
    }
}

impl State {
    fn window(&mut self, application: Uuid, now: Timestamp) -> &mut Window {
        let new = || Window {
            ends: now.plus(WINDOW),
            salt: rand::random(),
            bits: u32::MAX,
            misses: Default::default(),
        };
        let window = self.windows.entry(application).or_insert_with(new);
        if window.ends <= now {
            self.counts -= std::mem::replace(window, new()).misses.len();
        }
        window
    }

    /// Gives the part's new count.
    fn count(&mut self, application: Uuid, tried: Tried, now: Timestamp) -> u32 {
        let window = self.window(application, now);
        let misses = window.misses.entry(tried.part as u32 & window.bits).or_default();
        *misses += 1;
        let misses = *misses;
        self.counts += usize::from(misses == 1);
        if self.counts > COUNTS_MAX {
            self.windows.retain(|_, window| window.ends > now);
            let largest = self.windows.values_mut().max_by_key(|window| window.misses.len());
            largest.into_iter().for_each(Window::halve);
            self.counts = self.windows.values().map(|window| window.misses.len()).sum();
        }
        misses
    }
}

impl Window {
    fn halve(&mut self) {
        self.bits = (1 << (self.misses.len() / 2).max(1).ilog2()) - 1;
        for (part, misses) in std::mem::take(&mut self.misses) {
            let merged = self.misses.entry(part & self.bits).or_default();
            *merged = misses.max(*merged);
        }
    }
}

impl Tried {
    fn slot(self) -> usize {
        self.value as usize % SEEN_SLOTS
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn guess(
        counter: &MissCounter,
        application: u128,
        visible: u32,
        value: u32,
        hour: u64,
    ) -> bool {
        let now = Timestamp::from_micros(1).plus(Duration::from_hours(hour));
        let guesser = Guesser {
            id: Uuid::from_u128(application),
            limit: 100,
            way: Way::Lookup,
            request: rand::random(),
        };
        let candidate = Candidate::of_text(visible.to_string(), value.to_string());
        let fresh = counter.admit(guesser, &[candidate], now);
        fresh
            .and_then(|fresh| counter.record(guesser, &fresh, false, &AuditScope::default(), now))
            .is_ok()
    }

    #[test]
    fn distinct_misses_count_for_a_day() {
        let counter = MissCounter::new([1; 16]);
        assert!((0..500).all(|_| guess(&counter, 1, 7, 0, 0)));
        assert_eq!((0..500).filter(|value| guess(&counter, 1, 7, *value, 0)).count(), 100);
        assert!(!guess(&counter, 1, 7, 500, 23));
        assert!(guess(&counter, 1, 8, 0, 23) && guess(&counter, 2, 7, 0, 23));
        assert_eq!((0..500).filter(|value| guess(&counter, 1, 7, *value, 24)).count(), 100);
    }

    #[test]
    fn a_flood_clears_nothing_and_spares_other_applications() {
        let counter = MissCounter::new([1; 16]);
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
