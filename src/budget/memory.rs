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
    /// The pool of which this one is a share.
    whole: Option<Arc<MemoryPool>>,
}

/// Goes back to its pool when it is dropped.
pub struct Reservation {
    pool: Arc<MemoryPool>,
    wanted: usize,
    taken: usize,
}

impl MemoryPool {
    pub fn new(bytes_max: usize) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), bytes_max, whole: None })
    }

    /// A pool that draws on this one, and can take only so many quarters of it.
    pub fn share(self: &Arc<Self>, quarters: usize) -> Arc<Self> {
        let (bytes_max, whole) = (self.bytes_max / 4 * quarters, Some(Arc::clone(self)));
        Arc::new(Self { used: AtomicUsize::new(0), bytes_max, whole })
    }

    pub fn reservation(self: &Arc<Self>) -> Reservation {
        Reservation { pool: Arc::clone(self), wanted: 0, taken: 0 }
    }

    fn take(&self, bytes: usize) -> Result<(), Exceeded> {
        let add = |used: usize| used.checked_add(bytes).filter(|sum| *sum <= self.bytes_max);
        self.used
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, add)
            .map_err(|_| Exceeded::SharedMemory)?;
        let taken = self.whole.iter().try_for_each(|whole| whole.take(bytes));
        taken.inspect_err(|_| _ = self.used.fetch_sub(bytes, Ordering::Relaxed))
    }

    fn give_back(&self, bytes: usize) {
        self.used.fetch_sub(bytes, Ordering::Relaxed);
        self.whole.iter().for_each(|whole| whole.give_back(bytes));
    }
}

impl Reservation {
    pub fn grow(&mut self, bytes: usize) -> Result<(), Exceeded> {
        let wanted = self.wanted.saturating_add(bytes);
        let more = (wanted / GRAIN_BYTES * GRAIN_BYTES).saturating_sub(self.taken);
        if more > 0 {
            if wanted > self.pool.bytes_max {
                return Err(Exceeded::AllMemory);
            }
            self.pool.take(more)?;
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
            self.pool.give_back(self.taken);
        }
    }
}
