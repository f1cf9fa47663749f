//! An erased token leaves the index's files.

use serde_json::json;

use crate::support::*;

const CONTAINER: &str = "only-anns";

/// Also gives her token as it was sealed.
fn with_ann_erased(mut node: Node, nats: Option<&NatsServer>) -> (Node, Vec<u8>) {
    node.shift_clock(0);
    node.start();
    let anns = json!({"data": 1, "containers": [format!("/{CONTAINER}/")], "object_id": "ann"});
    node.admin.publish(created("anns", anns)).ok();
    let sealed = node.sealed_in_log(nats).pop().unwrap();
    node.admin.load(0..50);
    node.restart();
    node.cli(&["subject", "erase", "ann", "--yes"], "").ok();
    assert!(!files_holding(&node.path("data/index"), &sealed).is_empty());
    assert_no_file_holds(&node.path("data/index"), CONTAINER);
    (node, sealed)
}

fn assert_purged_after(mut node: Node, sealed: &[u8], time: &str) {
    let purged_at = || {
        node.admin.vault_status()["index_purged_at"]
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
    };
    wait_until("a purge", || purged_at() > time.parse().unwrap());
    assert_eq!(node.admin.find("").len(), 50);
    node.stop();
    assert_no_file_holds(&node.path("data/index"), sealed);
}

#[test]
fn within_a_day() {
    let (node, sealed) = with_ann_erased(Node::new(None, &[]), None);
    let erased_at = dividing_time();
    node.shift_clock(21 * 3_600);
    assert_purged_after(node, &sealed, &erased_at);
}

#[test]
fn at_a_rotation_whether_the_node_runs_or_not() {
    on_both_logs(&[], |mut node, nats| {
        node.use_master_key_file(node.write_file("master", MASTER_KEY));
        let (mut node, sealed) = with_ann_erased(node, nats);
        if nats.is_none() {
            node.stop();
        }
        node.write_file("master", format!("{}\n{MASTER_KEY}", new_master_key()));
        let began = dividing_time();
        assert!(node.tool(&["keys", "rotate"]).ok().contains("index purged after"));
        if nats.is_none() {
            node.start();
        }
        assert_purged_after(node, &sealed, &began);
    });
}
