//! Stores that are damaged or full, mostly under a running node.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::operations::{load, on_both_logs, status};
use crate::support::*;

#[track_caller]
fn assert_refuses(node: &mut Node, cause: &str) {
    let log = node.try_start().expect_err("the node must not start");
    let last = log.lines().last().unwrap();
    assert!(last.contains(cause) && last.to_lowercase().contains("restore"), "{last}");
}

/// Past its limit of file size, every write of a process fails, as on a full disk.
fn fill_disk(node: &Node, is_full: bool) {
    let limit = if is_full { "--fsize=0:" } else { "--fsize=unlimited:" };
    let pid = node.pid().unwrap().to_string();
    run(Command::new("prlimit").args(["--pid", &pid, limit]), "").ok();
}

fn total(node: &Node, query: &str) -> u64 {
    eventually("a search", || {
        let reply = node.admin.post("/vault/v1/search", json!({"query": query, "limit": 1000}));
        Some(reply).filter(|reply| reply.status != 503).map(|reply| reply.ok()["total"].as_u64())
    })
    .unwrap()
}

#[test]
fn damage_met_at_a_read_rebuilds_the_index_without_a_restart() {
    let metadata = |n| (0..40).map(move |key| (format!("k{key}"), json!(format!("v{n}"))));
    let token = |n| json!({"data": "x", "metadata": serde_json::Map::from_iter(metadata(n))});
    let query = (0..500).map(|n| format!("metadata.k7:v{n}")).collect::<Vec<_>>().join(" OR ");
    for is_in_sled in [true, false] {
        let mut node = Node::new(None, &["--cache-mib", "1"]).started();
        node.admin.publish((0..500).map(|n| created(&format!("t{n}"), token(n))).collect()).ok();
        node.stop();
        node.start();
        let files = if is_in_sled { vec![node.path("data/index/1/db")] } else { node.documents() };
        for path in files {
            // In place, since the node has the file open.
            let file = fs::File::options().write(true).open(path).unwrap();
            for at in (0..file.metadata().unwrap().len()).step_by(1_000) {
                file.write_all_at(b"damage", at).unwrap();
            }
        }
        node.admin.post("/vault/v1/search", json!({"query": query, "limit": 1000})).expect(503);
        assert_eq!(total(&node, &query), 500);
        eventually("the rebuild", || node.logged("the rebuilt index is in use"));
        load(&node, 500..501);
        node.stop();
        node.tool(&["verify"]).ok();
    }
}

#[test]
fn a_file_of_documents_that_is_lost_or_cut_short_is_rebuilt_at_the_start() {
    let edits: [fn(&Path); 2] =
        [|file| fs::remove_file(file).unwrap(), |file| fs::write(file, "short").unwrap()];
    for edit in edits {
        let mut node = Node::new(None, &[]).started();
        load(&node, 0..2);
        node.stop();
        edit(&node.documents()[0]);
        node.start();
        assert!(node.logged("rebuilding the index from the log").is_some());
        assert_eq!(node.admin.find(""), ["t1", "t0"]);
    }
}

#[test]
fn a_file_of_documents_that_no_segment_owns_is_removed() {
    let mut node = Node::new(None, &[]).started();
    node.stop();
    let orphan = node.path("data/index/1/documents/987654321");
    fs::write(&orphan, "left by a crash during a flush").unwrap();
    node.start();
    eventually("the sweep", || (!orphan.exists()).then_some(()));
}

#[test]
fn a_missing_or_altered_commit_stops_a_replay_at_its_position() {
    let edits: [fn(&mut Vec<Vec<u8>>); 2] = [|log| drop(log.remove(2)), |log| log[2][50] ^= 1];
    for edit in edits {
        on_both_logs(&[], |mut node, nats| {
            node.start();
            (0..3).for_each(|n| load(&node, n..n + 1));
            node.stop();
            node.edit_log(nats, edit);
            fs::remove_dir_all(node.path("data/index")).unwrap();
            assert_refuses(&mut node, "the commit at position 3 is missing or altered");
        });
    }
}

#[test]
fn a_missing_key_page_stops_the_node() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        node.stop();
        node.remove_key_blob(nats, "page-0");
        assert_refuses(&mut node, "key page 0 is missing");
    });
}

#[test]
fn a_stream_that_vanishes_or_is_made_anew_stops_a_running_node() {
    let edits: [fn(&Node, &NatsServer); 3] = [
        |_, nats| _ = block_on(Bus::connect(&nats.url).jetstream.delete_stream("tokenvault_log")),
        |node, nats| node.edit_log(Some(nats), |log| drop(log.pop())),
        // As long as before, so that only the contents can tell.
        |node, nats| node.edit_log(Some(nats), |log| log[1][50] ^= 1),
    ];
    for edit in edits {
        let nats = NatsServer::start();
        let mut node = Node::on(&nats);
        load(&node, 0..1);
        signal(node.pid().unwrap(), "STOP");
        edit(&node, &nats);
        signal(node.pid().unwrap(), "CONT");
        eventually("the node to stop", || node.has_exited().then_some(()));
        let last = node.log().lines().last().unwrap().to_lowercase();
        assert!(last.contains("the log") && last.contains("restore"), "{last}");
    }
}

#[test]
fn a_stream_that_is_set_to_drop_messages_is_refused() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let set_age = |name: &str, seconds: u64| {
        let mut config = bus.stream(name).cached_info().config.clone();
        config.max_age = std::time::Duration::from_secs(seconds);
        block_on(bus.jetstream.update_stream(config)).unwrap();
    };
    set_age("tokenvault_log", 86_400);
    eventually("the node to stop", || node.has_exited().then_some(()));
    assert!(node.log().contains("tokenvault_log is set to drop messages"));
    set_age("tokenvault_log", 0);
    set_age("tokenvault_keys", 86_400);
    assert!(node.try_start().unwrap_err().contains("tokenvault_keys is set to drop messages"));
    set_age("tokenvault_keys", 0);
    node.start();

    let mut config = bus.stream("tokenvault_log").cached_info().config.clone();
    load(&node, 0..1);
    node.stop();
    // A limit that was set and lifted leaves no trace but the loss.
    for limit in [1, -1] {
        config.max_messages_per_subject = limit;
        block_on(bus.jetstream.update_stream(&config)).unwrap();
    }
    assert_refuses(&mut node, "first messages are gone");
}

#[test]
fn foreign_and_replayed_messages_change_nothing() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        load(&node, 0..2);
        node.admin.delete("/tokens/t0").expect(204);
        node.stop();
        node.edit_log(nats, |log| log.push(log[1].clone()));
        node.start();
        node.append_to_log(nats, b"junk".to_vec());
        load(&node, 2..3);
        for _ in ["live", "replayed"] {
            assert_eq!(node.admin.find(""), ["t2", "t1"]);
            assert_eq!(status(&node)["foreign_messages"], 2);
            node.stop();
            fs::remove_dir_all(node.path("data/index")).unwrap();
            node.start();
        }
    });
}

#[test]
fn a_full_stream_refuses_writes_until_it_has_room() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    load(&node, 0..1);
    bus.limit_bytes("tokenvault_log", true);
    let refused = node.admin.publish(created("refused", json!({"data": 1})));
    assert!(refused.status == 503 && refused.text.contains("maximum bytes"), "{refused:?}");
    assert_eq!(node.admin.find(""), ["t0"]);
    bus.limit_bytes("tokenvault_log", false);
    load(&node, 1..2);
    assert_eq!(node.admin.find(""), ["t1", "t0"]);
}

#[test]
fn a_full_disk_refuses_writes_until_it_has_room() {
    let mut node = Node::new(None, &[]);
    node.prelude = Some("trap '' XFSZ");
    node.start();
    load(&node, 0..1);
    fill_disk(&node, true);
    let refused = node.admin.publish(created("refused", json!({"data": 1})));
    assert!(refused.status == 503 && refused.text.contains("disk"), "{refused:?}");
    fill_disk(&node, false);
    load(&node, 1..2);
    assert_eq!(total(&node, ""), 2);
    node.kill();
    node.start();
    assert_eq!(node.admin.find(""), ["t1", "t0"]);
}

#[test]
fn an_index_that_ran_out_of_disk_mends_itself() {
    let nats = NatsServer::start();
    let mut node = Node::new(Some(&nats), &["--flush-events", "10"]);
    node.prelude = Some("trap '' XFSZ");
    node.start();
    fill_disk(&node, true);
    load(&node, 0..50);
    let is_mending = || status(&node)["rebuilding"] == true || node.path("data/index/2").exists();
    eventually("a flush to fail", || is_mending().then_some(()));
    fill_disk(&node, false);
    eventually("the rebuild", || node.log().contains("the rebuilt index is in use").then_some(()));
    load(&node, 50..100);
    assert_eq!(total(&node, ""), 100);
    node.stop();
    assert!(node.tool(&["verify"]).ok().contains("equals a fresh replay up to its position, 3"));
}
