//! Those who learn of changes: a mirror that follows the feed, and a webhook that fails at random.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use itertools::Itertools;
use rand::prelude::*;
use serde_json::json;

use super::rig::Endpoints;
use crate::support::*;

const PAUSE: Duration = Duration::from_millis(40);

pub fn failing_receiver() -> Receiver {
    let receiver = Receiver::start();
    receiver.answer_by(|| match rand::random_range(0..40) {
        0 => Answer::Status(500),
        1 => Answer::HangUp,
        _ => Answer::Status(204),
    });
    receiver
}

/// It goes from node to node, and no fault may cost it its cursor.
pub fn follow(mirror: &mut Mirror, endpoints: &Endpoints, is_over: &AtomicBool) {
    let mut random = StdRng::seed_from_u64(0);
    while !is_over.load(Ordering::Relaxed) {
        let limit = random.random_range(1..20);
        let path = format!("/vault/v1/changes?wait=1&limit={limit}&cursor={}", mirror.cursor);
        let reply = endpoints
            .pick(&mut random)
            .and_then(|endpoint| endpoint.try_send("GET", &path, "").ok());
        if let Some(page) = reply.filter(|reply| reply.status != 503).map(Reply::ok) {
            mirror.apply(page["changes"].as_array().unwrap(), page["next"].as_str().unwrap());
        }
        std::thread::sleep(PAUSE);
    }
}

/// It may also have repeats, and changes of tokens that were erased later.
pub fn assert_missed_nothing(receiver: &Receiver, admin: &Http) {
    let wanted = each(&json!(admin.changes_after("start").0), "id");
    let taken = || each(&json!(receiver.taken()), "id");
    // Each wait has a limit, and a long backlog may need several.
    while !taken().contains(wanted.last().unwrap()) {
        let before = receiver.taken().len();
        wait_until("a delivery", || {
            receiver.taken().len() > before || taken().contains(wanted.last().unwrap())
        });
    }
    let known: HashSet<_> = wanted.iter().collect();
    let firsts = taken().into_iter().filter(|id| known.contains(id)).unique().collect_vec();
    assert!(
        firsts == wanted,
        "{} of {} changes came, or in another order",
        firsts.len(),
        wanted.len()
    );
}
