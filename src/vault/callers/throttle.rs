//! Limits on how fast an application calls, and on guessing keys through failed logins.

use std::hash::Hash;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use uuid::Uuid;

use crate::access::MissCounter;
use crate::domain::api_key::KeyHash;
use crate::domain::blind::Digest;
use crate::domain::{Error, Result};

const TRACKED_MAX: usize = 16_384;
/// A bucket holds this many seconds' worth, so that bursts pass.
const BURST_SECONDS: f64 = 2.0;
const KEYLESS_BURST_SECONDS: f64 = 10.0;

pub struct Throttle {
    pub misses: Arc<MissCounter>,
    /// Held while this node adds its counts to the shared ones.
    pub sharing: tokio::sync::Mutex<()>,
    requests: Buckets<Uuid>,
    failures: Buckets<IpAddr>,
    /// By proxy and address.
    keyless: Buckets<(Uuid, IpAddr)>,
    /// Keys that have worked from an address. One client's bad key must not lock out all behind a proxy.
    known: Cache<(IpAddr, KeyHash), ()>,
}

struct Buckets<K> {
    per_second: f64,
    capacity: f64,
    levels: Cache<K, Arc<Mutex<(f64, Instant)>>>,
}

impl Throttle {
    pub fn new(
        requests_per_second: u32,
        failures_per_minute: u32,
        keyless_per_second: u32,
        secret: Digest,
    ) -> Self {
        let keyless = f64::from(keyless_per_second);
        let (requests, failures) = (f64::from(requests_per_second), f64::from(failures_per_minute));
        Self {
            misses: Arc::new(MissCounter::new(secret)),
            sharing: Default::default(),
            requests: Buckets::new(requests, requests * BURST_SECONDS),
            failures: Buckets::new(failures / 60.0, failures),
            keyless: Buckets::new(keyless, keyless * KEYLESS_BURST_SECONDS),
            known: Cache::new(TRACKED_MAX),
        }
    }

    pub fn admit(&self, application: Uuid) -> Result<()> {
        self.spend(application, 1.0, 1.0)
    }

    pub fn admit_keyless(&self, proxy: Uuid, address: IpAddr) -> Result<()> {
        if self.keyless.spend((proxy, address), 1.0, 1.0) {
            return Ok(());
        }
        Err(Error::Throttled(format!(
            "this address is over its limit of {} keyless calls a second to this proxy",
            self.keyless.per_second
        )))
    }

    /// A call may run into debt, and others then wait until it is paid, even if they are under way.
    pub fn charge(&self, application: Uuid, values: usize) -> Result<()> {
        self.spend(application, values as f64, 0.0)
    }

    fn spend(&self, application: Uuid, cost: f64, needed: f64) -> Result<()> {
        if self.requests.spend(application, cost, needed) {
            return Ok(());
        }
        Err(Error::Throttled(format!(
            "this application is over its limit of {} requests or guessed values a second",
            self.requests.per_second
        )))
    }

    pub fn may_fail(&self, address: IpAddr) -> bool {
        self.failures.spend(address, 0.0, 1.0)
    }

    /// An address that has failed too often is not told whether a new key is right.
    pub fn log_in<T>(
        &self,
        address: IpAddr,
        key: KeyHash,
        attempt: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        if self.known.get(&(address, key)).is_some() {
            return attempt();
        }
        if !self.may_fail(address) {
            return Err(Error::Throttled(format!(
                "this address is over its limit of {} failed logins a minute",
                self.failures.capacity
            )));
        }
        let outcome = attempt();
        match &outcome {
            Ok(_) => self.known.insert((address, key), ()),
            Err(Error::Unauthenticated) => _ = self.failures.spend(address, 1.0, f64::MIN),
            Err(_) => {}
        }
        outcome
    }
}

impl<K: Hash + Eq + Clone> Buckets<K> {
    fn new(per_second: f64, capacity: f64) -> Self {
        Self { per_second, capacity, levels: Cache::new(TRACKED_MAX) }
    }

    /// Takes the cost if the bucket holds what is needed, and says whether it did.
    fn spend(&self, key: K, cost: f64, needed: f64) -> bool {
        let full = || {
            Ok::<_, std::convert::Infallible>(Arc::new(Mutex::new((self.capacity, Instant::now()))))
        };
        let Ok(bucket) = self.levels.get_or_insert_with(&key, full);
        let (level, since) = &mut *bucket.lock();
        let elapsed = std::mem::replace(since, Instant::now()).elapsed();
        *level = self.capacity.min(*level + elapsed.as_secs_f64() * self.per_second);
        let has_room = *level >= needed;
        if has_room {
            *level -= cost;
        }
        has_room
    }
}
