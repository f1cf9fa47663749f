//! Keeps bulk work from holding up searches.
//!
//! A search that wakes while all cores are busy can wait for a whole time slice, which is many
//! times its own length. A lower priority makes that rare, and frequent pauses make it short.

use std::time::{Duration, Instant};

/// Such a thread still gets a tenth of a contested core, so writes and merges never starve.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;
/// About as long as a search takes.
const PAUSE_EVERY: Duration = Duration::from_micros(150);
/// A step can be quicker than reading the clock.
const STEPS_PER_CHECK: u8 = 8;

/// Belongs to one long loop, and now and then offers its core to whoever is waiting.
pub struct Pacer {
    steps: u8,
    last_pause: Instant,
}

/// Lowers the calling thread's priority, where the system has one for each thread.
pub fn lower_priority() {
    // A refusal costs only latency.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(NICENESS);
}

/// Gives all parallel work that priority. It does nothing once some has run.
pub fn start_pool() {
    let pool = rayon::ThreadPoolBuilder::new().thread_name(|number| format!("bulk-{number}"));
    let _ = pool.start_handler(|_| lower_priority()).build_global();
}

impl Pacer {
    pub fn new() -> Self {
        Self { steps: 0, last_pause: Instant::now() }
    }

    pub fn step(&mut self) {
        if self.is_due() {
            std::thread::yield_now();
            self.last_pause = Instant::now();
        }
    }

    fn is_due(&mut self) -> bool {
        self.steps = (self.steps + 1) % STEPS_PER_CHECK;
        self.steps == 0 && self.last_pause.elapsed() >= PAUSE_EVERY
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_of_slow_steps_pauses_too() {
        let mut pacer = Pacer { steps: 0, last_pause: Instant::now() - Duration::from_secs(1) };
        assert_eq!((0..STEPS_PER_CHECK).filter(|_| pacer.is_due()).count(), 1);
    }
}
