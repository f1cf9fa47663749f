//! The time of the NATS server, by which a node notices that its own is wrong.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::domain::{Error, Result, Timestamp};

const APART_MAX: Duration = Duration::from_secs(60);

/// A reading, and when it arrived. From there it runs on by the monotonic clock, so a jump shows at once.
pub struct ServerClock(Mutex<(Timestamp, Instant)>);

impl ServerClock {
    pub fn new(reading: Timestamp) -> Self {
        Self(Mutex::new((reading, Instant::now())))
    }

    pub fn set(&self, reading: Timestamp) {
        *self.0.lock() = (reading, Instant::now());
    }

    pub fn check(&self, own: Timestamp) -> Result<()> {
        let (reading, at) = *self.0.lock();
        let ahead = own.micros() - reading.plus(at.elapsed()).micros();
        let apart = Duration::from_micros(ahead.unsigned_abs());
        if apart <= APART_MAX {
            return Ok(());
        }
        Err(Error::Unavailable(format!(
            "this node's clock is {} s {} the NATS server's, so it writes nothing; correct the one that is wrong",
            apart.as_secs(),
            if ahead > 0 { "ahead of" } else { "behind" }
        )))
    }
}
