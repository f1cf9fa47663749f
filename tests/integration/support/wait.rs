//! Waits for a condition, so that no test depends on the machine's speed.

use tokenvault::Timestamp;

use super::{Reply, eventually};

pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    eventually(what, || is_so().then_some(()));
}

/// Repeats a request for as long as it gets 503.
pub fn patiently(mut request: impl FnMut() -> Reply) -> Reply {
    eventually("an answer", || Some(request()).filter(|reply| reply.status != 503))
}

/// A time after all that has happened, and before all that will.
pub fn dividing_time() -> String {
    let after =
        |time| eventually("the clock to move", || Some(Timestamp::now()).filter(|now| *now > time));
    let time = after(Timestamp::now());
    after(time);
    time.to_string()
}
