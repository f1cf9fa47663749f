//! The time of the NATS server, by which a node notices that its own is wrong.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::backend::nats::Nats;
use crate::domain::{Error, Result, Timestamp};

/// Unlike the log's, this stream is never replaced.
const ASKED_STREAM: &str = "keys";
const APART_MAX: Duration = Duration::from_secs(60);

/// A reading, and when it arrived. From there it runs on by the monotonic clock, so a jump shows at once.
/// The default one is for the embedded log, which has no clock of its own.
#[derive(Default)]
pub struct ServerClock(Option<(Nats, Mutex<(Timestamp, Instant)>)>);

impl ServerClock {
    pub async fn of(nats: &Nats) -> Result<Self> {
        let reading = nats.time_at(ASKED_STREAM).await?;
        Ok(Self(Some((nats.clone(), Mutex::new((reading, Instant::now()))))))
    }

    pub async fn read(&self) -> Result<()> {
        let Some((nats, last)) = &self.0 else { return Ok(()) };
        nats.time_at(ASKED_STREAM).await.map(|reading| *last.lock() = (reading, Instant::now()))
    }

    /// Fails while this machine's clock is far from the server's.
    pub fn check(&self) -> Result<()> {
        let Some((reading, at)) = self.0.as_ref().map(|(_, last)| *last.lock()) else {
            return Ok(());
        };
        let ahead = Timestamp::now().micros() - reading.plus(at.elapsed()).micros();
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
