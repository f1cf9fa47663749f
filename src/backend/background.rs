//! Keeps bulk work from holding up searches.
//!
//! A search that wakes while all cores are busy can wait for a whole time slice, which is many
//! times its own length. A lower priority makes that rare, and frequent pauses make it short.

use std::cell::Cell;
use std::time::{Duration, Instant};

/// Such a thread still gets a tenth of a contested core, so writes and merges never starve.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;
/// About as long as a search takes.
const PAUSE_EVERY: Duration = Duration::from_micros(150);
/// After a longer gap the thread has slept, as the writer does between small commits.
const RUN_GAP_MAX: Duration = Duration::from_micros(600);
/// A step can be quicker than reading the clock.
const STEPS_PER_CHECK: u8 = 8;

thread_local! {
    static STEPS: Cell<u8> = const { Cell::new(0) };
    static LAST_PAUSE: Cell<Instant> = Cell::new(Instant::now());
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

/// For each step of a long loop. Now and then it offers the core to whoever is waiting.
pub fn give_way() {
    STEPS.set((STEPS.get() + 1) % STEPS_PER_CHECK);
    if STEPS.get() > 0 {
        return;
    }
    let worked = LAST_PAUSE.get().elapsed();
    if (PAUSE_EVERY..RUN_GAP_MAX).contains(&worked) {
        std::thread::yield_now();
    }
    if worked >= PAUSE_EVERY {
        LAST_PAUSE.set(Instant::now());
    }
}
