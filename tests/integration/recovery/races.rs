//! Two nodes that write to one log at once.

use serde_json::json;

use super::{answers, filled};
use crate::support::*;

#[test]
fn two_nodes_on_one_log_agree() {
    let nats = NatsServer::start();
    let nodes = [filled(Node::on(&nats)), Node::on(&nats)];
    let race = |admin: &Http| {
        let statuses =
            (0..20).map(|n| admin.publish(created(&format!("r{n}"), json!({"data": n}))));
        statuses.map(|reply| reply.status).collect::<Vec<_>>()
    };
    let [first, second] = std::thread::scope(|scope| {
        let racers = nodes.each_ref().map(|node| scope.spawn(|| race(&node.admin)));
        racers.map(|racer| racer.join().unwrap())
    });
    for pair in first.into_iter().zip(second) {
        assert!([(200, 409), (409, 200)].contains(&pair), "{pair:?}");
    }
    let last = nodes[1].admin.publish(event("token.deleted", "r0"));
    let follower = nodes[0].admin.header("vault-min-position", last.header("vault-position"));
    assert_eq!(follower.find("").len(), 88 + 19);
    assert_eq!(answers(&follower), answers(&nodes[1].admin));
    follower.header("vault-min-position", "1000000").get("/tokens").expect(503);
}
