//! What an operator does, on both logs.

mod audit;
mod backup;
mod keys;
mod nodes;
mod replay;

use serde_json::{Value, json};

use crate::support::*;

/// Runs `test` on a node of each log, which is not yet started.
pub fn on_both_logs(flags: &[&str], test: impl Fn(Node, Option<&NatsServer>)) {
    test(Node::new(None, flags), None);
    let nats = NatsServer::start();
    test(Node::new(Some(&nats), flags), Some(&nats));
}

/// Stores tokens `t{n}` with data `value {n}`, 500 to a commit.
pub fn load(node: &Node, numbers: std::ops::Range<usize>) {
    let events: Vec<_> = numbers
        .map(|n| {
            created(
                &format!("t{n}"),
                json!({"data": format!("value {n}"), "tags": [format!("mod{}", n % 7)]}),
            )
        })
        .collect();
    for batch in events.chunks(500) {
        node.admin.publish(json!(batch)).ok();
    }
}

pub fn status(node: &Node) -> Value {
    node.admin.get("/vault/v1/status").ok()
}

pub fn wait_for_erasure(node: &Node) {
    eventually("the erasure", || (status(node)["erasures_pending"] == 0).then_some(()));
}
