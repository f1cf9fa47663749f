//! Keeps bulk work from holding up searches.
//!
//! A search that wakes while equal threads use all cores waits for a whole time slice, which is
//! many times its own length. A thread of lower priority gives way at once.

/// Such a thread still gets a tenth of a contested core, so writes and merges never starve.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 10;

/// Lowers the calling thread's priority, where the system has one for each thread.
pub fn give_way() {
    // A refusal costs only latency.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(NICENESS);
}

/// Has all parallel work give way. It does nothing once some has run.
pub fn start_pool() {
    let pool = rayon::ThreadPoolBuilder::new().thread_name(|number| format!("bulk-{number}"));
    let _ = pool.start_handler(|_| give_way()).build_global();
}
