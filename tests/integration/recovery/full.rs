//! Disks and streams that are full.

use std::process::Command;

use serde_json::json;

use super::total;
use crate::support::*;

/// Starts the node with SIGXFSZ ignored, or `fill_disk` would kill it at its next write.
fn with_fillable_disk(mut node: Node) -> Node {
    node.prelude = Some("trap '' XFSZ");
    node.started()
}

/// Past its limit of file size, every write of a process fails, as on a full disk.
fn fill_disk(node: &Node, is_full: bool) {
    let limit = if is_full { "--fsize=0:" } else { "--fsize=unlimited:" };
    let pid = node.pid().unwrap().to_string();
    run(Command::new("prlimit").args(["--pid", &pid, limit]), "").ok();
}

#[test]
fn a_full_stream_refuses_writes_until_it_has_room() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.load(0..1);
    bus.set_full("tokenvault_log", true);
    let refused = node.admin.publish(created("refused", json!({"data": 1})));
    assert!(refused.status == 503 && refused.text.contains("maximum bytes"), "{refused:?}");
    assert_eq!(node.admin.find(""), ["t0"]);
    bus.set_full("tokenvault_log", false);
    node.admin.load(1..2);
    assert_eq!(node.admin.find(""), ["t1", "t0"]);
}

#[test]
fn a_full_disk_refuses_writes_until_it_has_room() {
    let mut node = with_fillable_disk(Node::new(None, &[]));
    node.admin.load(0..1);
    fill_disk(&node, true);
    let refused = node.admin.publish(created("refused", json!({"data": 1})));
    assert!(refused.status == 503 && refused.text.contains("disk"), "{refused:?}");
    fill_disk(&node, false);
    node.admin.load(1..2);
    assert_eq!(total(&node, ""), 2);
    node.kill();
    node.start();
    assert_eq!(node.admin.find(""), ["t1", "t0"]);
}

#[test]
fn an_index_that_ran_out_of_disk_mends_itself() {
    let nats = NatsServer::start();
    let mut node = with_fillable_disk(Node::new(Some(&nats), &["--flush-events", "10"]));
    fill_disk(&node, true);
    node.admin.load(0..50);
    let is_mending =
        || node.admin.vault_status()["rebuilding"] == true || node.path("data/index/2").exists();
    wait_until("a flush to fail", is_mending);
    fill_disk(&node, false);
    wait_until("the rebuild", || node.log().contains("the rebuilt index is in use"));
    node.admin.load(50..100);
    assert_eq!(total(&node, ""), 100);
    node.stop();
    assert!(node.tool(&["verify"]).ok().contains("equals a fresh replay up to its position, 3"));
}

#[test]
fn only_so_many_events_wait_for_an_index_that_cannot_be_written() {
    let nats = NatsServer::start();
    let node = with_fillable_disk(Node::new(Some(&nats), &["--flush-events", "10"]));
    fill_disk(&node, true);
    let mut stored = 0;
    wait_until("writes to be shed", || {
        let reply = node.admin.publish(created(&format!("t{stored}"), json!({"data": 1})));
        stored += usize::from(reply.status == 200);
        reply.status == 503 && reply.text.contains("no room for more events")
    });
    assert_eq!(node.admin.get("/healthz").status, 200);
    fill_disk(&node, false);
    wait_until("the rebuild", || node.log().contains("the rebuilt index is in use"));
    node.admin.publish(created("after", json!({"data": 1}))).ok();
    assert_eq!(node.admin.find("").len(), stored + 1);
}
