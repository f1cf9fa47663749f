//! `/readyz`, and what a node logs of its connection.

use serde_json::json;

use crate::support::*;

#[track_caller]
fn assert_fails_at(node: &Node, part: &str) {
    wait_until(part, || {
        let reply = node.admin.get("/readyz");
        reply.status == 503 && reply.text.contains(part)
    });
    node.admin.get("/readyz?for=reads").ok();
}

fn wait_for_ready(node: &Node) {
    wait_until("the node to be ready", || node.admin.get("/readyz").status == 200);
}

#[test]
fn a_node_is_not_ready_while_a_part_of_it_cannot_work() {
    let mut nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.get("/readyz").ok();
    for (stream, part) in [("log", "appending to the log"), ("audit", "storing the audit trail")] {
        let stream = format!("tokenvault_{stream}");
        bus.set_full(&stream, true);
        node.admin.publish(created(&format!("{stream}-1"), json!({"data": 1})));
        assert_fails_at(&node, part);
        bus.set_full(&stream, false);
        node.admin.publish(created(&format!("{stream}-2"), json!({"data": 1}))).ok();
        wait_for_ready(&node);
    }

    nats.kill();
    assert_fails_at(&node, "high-water mark");
    nats.restart();
    wait_for_ready(&node);
    for connection in ["main", "writer"] {
        let count = |event| {
            node.log().matches(&format!(r#""connection":"{connection}","event":"{event}""#)).count()
        };
        wait_until("each connection to be made again", || count("connected") >= 2);
        assert_eq!(["connected", "disconnected"].map(count), [2, 1], "{}", node.log());
    }

    block_on(Bus::connect(&nats.url).jetstream.delete_stream("tokenvault_inbox")).unwrap();
    assert_fails_at(&node, "deciding the inbox");
}
