//! The memory of all requests in flight: their bodies, what they keep, and replies not yet sent.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::Exceeded;

/// Memory is taken in such pieces, and the first is free. So small requests are served while
/// large ones are shed, and it is the limit on connections that bounds them.
const GRAIN_BYTES: usize = 64 << 10;

pub struct MemoryPool {
    used: AtomicUsize,
    bytes_max: usize,
}

/// Goes back to its pool when it is dropped.
pub struct Reservation {
    pool: Arc<MemoryPool>,
    wanted: usize,
    taken: usize,
}

impl MemoryPool {
    pub fn new(bytes_max: usize) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), bytes_max })
    }

    pub fn reservation(self: &Arc<Self>) -> Reservation {
        Reservation { pool: Arc::clone(self), wanted: 0, taken: 0 }
    }
}

impl Reservation {
    pub fn grow(&mut self, bytes: usize) -> Result<(), Exceeded> {
        let wanted = self.wanted.saturating_add(bytes);
        let more = (wanted / GRAIN_BYTES * GRAIN_BYTES).saturating_sub(self.taken);
        if more > 0 {
            let MemoryPool { used, bytes_max } = &*self.pool;
            if wanted > *bytes_max {
                return Err(Exceeded::AllMemory);
            }
            let take = |used: usize| used.checked_add(more).filter(|sum| sum <= bytes_max);
            used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take)
                .map_err(|_| Exceeded::SharedMemory)?;
        }
        (self.wanted, self.taken) = (wanted, self.taken + more);
        Ok(())
    }

    pub(super) fn pool(&self) -> Arc<MemoryPool> {
        Arc::clone(&self.pool)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.taken > 0 {
            self.pool.used.fetch_sub(self.taken, Ordering::Relaxed);
        }
    }
}
