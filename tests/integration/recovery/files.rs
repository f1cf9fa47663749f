//! The embedded stores' files, removed or replaced under a running node.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::support::*;

#[track_caller]
fn assert_stops_for(node: &mut Node, file: &str) {
    wait_until("the node to stop", || node.has_exited());
    let log = node.log();
    assert!(
        log.lines().last().unwrap().contains(&format!("{file} was removed or replaced")),
        "{log}"
    );
}

#[test]
fn a_node_stops_if_a_file_is_removed_or_replaced() {
    let remove: fn(&Path) = |file| fs::remove_file(file).unwrap();
    let replace: fn(&Path) = |file| {
        fs::copy(file, file.with_extension("copy")).unwrap();
        fs::rename(file.with_extension("copy"), file).unwrap();
    };
    for (file, edit) in [
        ("log.sqlite", remove),
        ("log.sqlite", replace),
        ("log.sqlite-wal", remove),
        ("keys.sqlite", replace),
        ("audit.sqlite", remove),
        ("mark.sqlite", remove),
    ] {
        let mut node = Node::embedded();
        edit(&node.path("data").join(file));
        if file.starts_with("log") {
            let event = created("lost", json!({"data": 1})).to_string();
            let reply = node.admin.try_send("POST", "/vault/v1/events", event);
            assert!(reply.as_ref().map_or(true, |reply| reply.status >= 500), "{reply:?}");
        }
        assert_stops_for(&mut node, file);
    }
}

#[test]
fn a_node_stops_if_an_older_copy_is_written_over_a_file() {
    for file in ["log.sqlite", "keys.sqlite"] {
        let mut node = Node::embedded();
        let path = node.path("data").join(file);
        node.stop();
        fs::copy(&path, node.path("early")).unwrap();
        node.start();
        node.admin.load(0..100);
        node.admin.delete("/tokens/t0").expect(204);
        node.admin.wait_for_erasures();
        node.restart();
        signal(node.pid().unwrap(), "STOP");
        fs::copy(node.path("early"), &path).unwrap();
        signal(node.pid().unwrap(), "CONT");
        assert_stops_for(&mut node, file);
    }
}

#[test]
fn a_trail_that_lost_its_last_batches_fails_a_read_and_a_backup_until_the_loss_is_accepted() {
    on_both_logs(&[], |node, nats| {
        let mut node = node.started();
        for _ in 0..3 {
            node.admin.get("/vault/v1/audit").ok();
        }
        node.stop();
        match nats {
            Some(nats) => {
                _ = Bus::connect(&nats.url).ask("STREAM.DELETE.tokenvault_audit", &json!({}))
            }
            None => fs::remove_file(node.path("data/audit.sqlite")).unwrap(),
        }
        // New batches take the sequences of the lost ones.
        node.start();
        for _ in 0..10 {
            assert_eq!(node.admin.get("/vault/v1/audit").status, 500);
        }
        wait_until("the node to say so", || node.admin.get("/readyz").status == 503);
        node.stop();
        let refused = node.tool(&["backup", &node.path_text("refused")]);
        assert!(!refused.succeeded && refused.stderr.contains("had reached batch"), "{refused:?}");

        node.tool(&["accept-loss", "--yes"]).ok();
        node.tool(&["backup", &node.path_text("whole")]).ok();
        node.start();
        assert!(node.admin.get("/vault/v1/audit").text.contains("had reached batch"));
    });
}
