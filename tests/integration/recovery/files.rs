//! Stores that are removed, replaced or robbed of rows.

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

#[test]
fn a_gap_in_the_embedded_trail_fails_a_backup_until_the_loss_is_accepted() {
    let mut node = Node::embedded();
    for _ in 0..5 {
        node.admin.get("/vault/v1/audit").ok();
    }
    node.stop();
    let trail = rusqlite::Connection::open(node.path("data/audit.sqlite")).unwrap();
    trail.execute("DELETE FROM messages WHERE sequence IN (2, 3)", []).unwrap();
    let backup = node.path_text("backup");
    node.tool(&["backup", &backup]).fails_with("has lost its batches 2 to 3");
    node.tool(&["accept-loss", "--yes"]).ok();
    node.tool(&["backup", &backup]).ok();

    fs::remove_file(node.path("backup/audit.backup")).unwrap();
    let restored = Node::new(None, &[]).tool(&["restore", &backup]);
    assert!(restored.succeeded && restored.stderr.contains("starts anew"), "{restored:?}");
}

#[test]
fn a_lost_key_store_stops_the_node_and_is_restored_beside_a_newer_log() {
    on_both_logs(&[], |node, nats| {
        let mut node = node.started();
        let backup = node.path_text("backup");
        node.admin.load(0..2);
        node.tool(&["backup", &backup]).ok();
        node.admin.load(2..3);
        node.admin.delete("/tokens/t0").expect(204);
        node.admin.wait_for_erasures();
        match nats {
            Some(nats) => {
                _ = Bus::connect(&nats.url).ask("STREAM.DELETE.tokenvault_keys", &json!({}))
            }
            None => fs::remove_file(node.path("data/keys.sqlite")).unwrap(),
        }
        wait_until("the node to stop", || node.has_exited());
        node.tool(&["verify"]).fails_with("restore --keys-only");

        node.tool(&["restore", &backup, "--keys-only"]).ok();
        let old_page = node.key_blob(nats, "page-0");
        node.start();
        assert_eq!(node.admin.find(""), ["t2", "t1"]);
        assert_eq!(node.admin.token("t2")["data"], "value 2");
        wait_until("the deleted token's key to go", || node.key_blob(nats, "page-0") != old_page);
        node.tool(&["restore", &backup, "--keys-only"]).fails_with("a vault is there already");
    });
}
