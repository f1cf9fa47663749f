//! Remembers that an append failed, since nothing else shows that a log is full.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::domain::Result;

/// A node that reports a failure may be sent no more writes, so it must forget by itself.
const REMEMBER_FOR: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct LastFailure(Mutex<Option<Instant>>);

impl LastFailure {
    pub fn note<T>(&self, outcome: Result<T>) -> Result<T> {
        *self.0.lock() = outcome.is_err().then(Instant::now);
        outcome
    }

    pub fn is_recent(&self) -> bool {
        self.0.lock().is_some_and(|at| at.elapsed() < REMEMBER_FOR)
    }
}
