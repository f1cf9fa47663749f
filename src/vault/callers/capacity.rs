//! Runs each request within a budget: where it arrived if it is quick, and else in the background.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::backend::background::Lane;
use crate::budget::{Budget, MemoryPool, Place, Reservation};
use crate::domain::limits::{BODY_BYTES_MAX, body_too_large};
use crate::domain::{Error, Ordinal, Result};
use crate::vault::Vault;

/// A longer body is long work even to parse.
const QUICK_BODY_BYTES_MAX: usize = 16 << 10;
/// A body is also parsed into texts of its own, and sealed.
const COPIES_OF_BODY: usize = 4;

pub struct Capacity {
    memory: Arc<MemoryPool>,
    /// By tenant. `None` is for work whose caller is not yet known.
    lanes: Mutex<HashMap<Option<Ordinal>, Lane>>,
}

/// The share of the node's memory that one request's body has, until this is dropped.
pub struct BodyMemory {
    reservation: Reservation,
    covered: usize,
}

impl Capacity {
    pub fn new(memory_bytes: usize) -> Self {
        Self { memory: MemoryPool::new(memory_bytes), lanes: Mutex::default() }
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
        tenant: Option<Ordinal>,
        body_bytes: usize,
        mut attempt: impl FnMut() -> F,
    ) -> Result<T>
    where
        T: Send + 'static,
        F: Future<Output = Result<T>> + Send + 'static,
    {
        let Capacity { memory, lanes } = &self.capacity;
        if body_bytes <= QUICK_BODY_BYTES_MAX {
            match Budget::new(Place::Server, memory).run(attempt()).await {
                Err(Error::TooLong) => {}
                settled => return settled,
            }
        }
        let lane = lanes.lock().entry(tenant).or_default().clone();
        lane.run(Budget::new(Place::Background, memory).run(attempt())).await
    }

    pub fn body_memory(&self) -> BodyMemory {
        BodyMemory { reservation: self.capacity.memory.reservation(), covered: 0 }
    }
}
