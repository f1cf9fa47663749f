//! The time by which a node deletes for good. It follows a jump of the clock only after a day.
//!
//! To a node, a long stop looks like such a jump. Waiting then does no harm.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::backend::file::{read_note, write_note};
use crate::domain::{Result, Timestamp};

/// A smaller step is a restart or a correction.
const JUMP_MIN: Duration = Duration::from_mins(10);
/// Of running time, since the clock itself is in doubt.
const WAIT: Duration = Duration::from_hours(24);

pub struct DeletionClock {
    file: PathBuf,
    /// And when it was last advanced.
    state: Mutex<(State, Instant)>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct State {
    trusted: Timestamp,
    jump: Option<Jump>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Jump {
    length: Duration,
    waited: Duration,
    #[serde(skip)]
    is_logged: bool,
}

impl DeletionClock {
    /// In a data folder.
    pub const FILE: &str = "clock";
    /// `last_commit` stands in for the file, on a node that has not run before.
    pub fn open(file: PathBuf, last_commit: Timestamp) -> Self {
        let state = read_note(&file).unwrap_or(State { trusted: last_commit, jump: None });
        Self { file, state: Mutex::new((state, Instant::now())) }
    }

    /// `now`, unless that has jumped ahead.
    pub fn time(&self, now: Timestamp) -> Timestamp {
        let (state, advanced_at) = &mut *self.state.lock();
        let elapsed = std::mem::replace(advanced_at, Instant::now()).elapsed();
        state.advance(now, elapsed);
        state.trusted
    }

    /// How far deletes stay behind `now`.
    pub fn lag(&self, now: Timestamp) -> Duration {
        span(self.time(now), now)
    }

    pub fn save(&self) -> Result<()> {
        let state = self.state.lock().0;
        write_note(&self.file, &state)
    }
}

impl State {
    fn advance(&mut self, now: Timestamp, elapsed: Duration) {
        self.trusted = self.trusted.plus(elapsed);
        if let Some(jump) = &mut self.jump {
            jump.waited += elapsed;
        }
        // Only as far as it went at first. A further jump waits by itself.
        if let Some(jump) = self.jump.take_if(|jump| jump.waited >= WAIT) {
            self.trusted = self.trusted.plus(jump.length);
        }
        match span(self.trusted, now) {
            length if length < JUMP_MIN => *self = Self { trusted: now, jump: None },
            length => {
                let jump = self.jump.get_or_insert(Jump {
                    length,
                    waited: Duration::ZERO,
                    is_logged: false,
                });
                if !std::mem::replace(&mut jump.is_logged, true) {
                    tracing::warn!(
                        seconds = length.as_secs(),
                        "the clock has jumped ahead, or this node was stopped for that long; for a day, \
                         nothing is deleted by the new time, so correct the clock if it is wrong"
                    );
                }
            }
        }
    }
}

/// Zero if `to` is the earlier.
fn span(from: Timestamp, to: Timestamp) -> Duration {
    Duration::from_micros((to.micros() - from.micros()).try_into().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_jump_waits_for_a_day_and_a_correction_ends_the_wait() {
        let hour = |count: u64| Timestamp::from_micros(0).plus(Duration::from_hours(count));
        let mut state = State { trusted: hour(0), jump: None };
        // The clock's hour, the hours that have really passed, and the hour by which to delete.
        for (now, elapsed, trusted) in [
            (5, 5, 5),
            (9_000, 1, 6),
            (7, 1, 7),
            (107, 0, 7),
            (130, 23, 30),
            (5_130, 0, 30),
            (5_131, 1, 131),
            (5_154, 23, 154),
            (5_155, 1, 5_155),
            (3, 0, 3),
        ] {
            state.advance(hour(now), Duration::from_hours(elapsed));
            assert_eq!(state.trusted, hour(trusted), "at {now}");
        }
    }
}
