//! Runs each request within a budget: where it arrived if it is quick, and else in the background.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::access::Caller;
use crate::backend::background::Lane;
use crate::budget::{Budget, MemoryPool, Reservation, Venue};
use crate::domain::limits::{BODY_BYTES_MAX, body_too_large};
use crate::domain::{Error, Result, TenantOrdinal};
use crate::vault::Vault;

/// A longer body is long work even to parse.
const QUICK_BODY_BYTES_MAX: usize = 16 << 10;
/// A body is also parsed into texts of its own, and sealed.
const COPIES_OF_BODY: usize = 4;

pub struct Capacity {
    memory: Arc<MemoryPool>,
    /// By tenant. `None` is for work whose caller is not yet known.
    shares: Mutex<HashMap<Option<TenantOrdinal>, Arc<Share>>>,
}

/// What one tenant may take, so that some is always left for the others.
struct Share {
    lane: Lane,
    memory: Arc<MemoryPool>,
    /// Anyone can have a public key, so those get only a part of their tenant's memory.
    public_memory: Arc<MemoryPool>,
}

/// The share of the node's memory that one request's body has, until this is dropped.
pub struct BodyMemory {
    reservation: Reservation,
    covered: usize,
}

impl Capacity {
    pub fn new(memory_bytes: usize) -> Self {
        Self { memory: MemoryPool::new(memory_bytes), shares: Mutex::default() }
    }

    fn share_of(&self, caller: Option<&Caller>) -> Arc<Share> {
        let new = || {
            let memory = self.memory.share(3);
            Arc::new(Share { lane: Lane::default(), public_memory: memory.share(2), memory })
        };
        Arc::clone(self.shares.lock().entry(caller.map(|caller| caller.home)).or_insert_with(new))
    }
}

impl Share {
    fn memory_of(&self, caller: Option<&Caller>) -> &Arc<MemoryPool> {
        if caller.is_some_and(Caller::is_stranger) { &self.public_memory } else { &self.memory }
    }
}

impl BodyMemory {
    /// Sets aside enough for a body of this length, or refuses its request.
    pub fn cover(&mut self, bytes: usize) -> Result<()> {
        if bytes > BODY_BYTES_MAX {
            return Err(body_too_large());
        }
        self.reservation.grow(bytes.saturating_sub(self.covered) * COPIES_OF_BODY)?;
        self.covered = self.covered.max(bytes);
        Ok(())
    }
}

impl Vault {
    /// `attempt` is called again if the request turns out to be long. Nothing has been stored by then.
    pub async fn within_budget<T, F>(
        &self,
        caller: Option<&Caller>,
        body_bytes: usize,
        mut attempt: impl FnMut() -> F,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let share = self.capacity.share_of(caller);
        let memory = share.memory_of(caller);
        if body_bytes <= QUICK_BODY_BYTES_MAX {
            match Budget::new(Venue::Server, memory).run(attempt()).await {
                Err(Error::TooLong) => {}
                settled => return settled,
            }
        }
        share.lane.clone().run(Budget::new(Venue::Background, memory).run(attempt())).await
    }

    pub fn body_memory(&self, caller: Option<&Caller>) -> BodyMemory {
        let reservation = self.capacity.share_of(caller).memory_of(caller).reservation();
        BodyMemory { reservation, covered: 0 }
    }
}
