//! A log or key store that is damaged, lost or replaced.

use std::fs;
use std::time::Duration;

use super::filled;
use crate::support::*;

#[track_caller]
fn assert_asks_for_a_restore(node: &mut Node, cause: &str) {
    let log = node.refuses_to_start(cause);
    let last = log.lines().last().unwrap();
    assert!(last.contains(cause) && last.to_lowercase().contains("restore"), "{last}");
}

#[test]
fn a_missing_or_altered_commit_stops_a_replay_at_its_position() {
    let edits: [fn(&mut Vec<Vec<u8>>); 2] = [|log| drop(log.remove(2)), |log| log[2][50] ^= 1];
    for edit in edits {
        on_both_logs(&[], |mut node, nats| {
            node.start();
            (0..3).for_each(|n| node.admin.load(n..n + 1));
            node.stop();
            node.edit_log(nats, edit);
            node.remove_index();
            assert_asks_for_a_restore(&mut node, "the commit at position 3 is missing or altered");
        });
    }
}

#[test]
fn a_missing_key_page_stops_the_node() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        node.stop();
        node.remove_key_blob(nats, "page-0");
        assert_asks_for_a_restore(&mut node, "key page 0 is missing");
    });
}

#[test]
fn a_lost_or_shortened_embedded_log_is_refused() {
    let mut node = Node::embedded();
    let (log, early) = (node.path("data/log.sqlite"), node.path("early.sqlite"));
    node.stop();
    fs::copy(&log, &early).unwrap();
    let mut node = filled(node.started());
    node.stop();
    fs::copy(&early, &log).unwrap();
    node.refuses_to_start("the log was lost, cut short or replaced");
    fs::remove_file(&log).unwrap();
    node.refuses_to_start("log is gone or empty");
    node.remove_index();
    node.refuses_to_start("log is gone or empty");
}

#[test]
fn a_lost_stream_is_refused() {
    let mut nats = NatsServer::start();
    let mut node = filled(Node::on(&nats));
    node.stop();
    nats.kill();
    let streams = nats.dir().join("jetstream/$G/streams");
    let mut folders = fs::read_dir(&streams).unwrap().map(Result::unwrap);
    let log = folders.find(|dir| dir.file_name().to_string_lossy().to_lowercase().ends_with("log"));
    fs::remove_dir_all(log.unwrap().path()).unwrap();
    nats.restart();
    node.refuses_to_start("log is gone or empty");
    Node::new(Some(&nats), &[]).refuses_to_start("log is gone or empty");

    nats.kill();
    fs::remove_dir_all(streams).unwrap();
    nats.restart();
    node.refuses_to_start("NATS has no such vault");
}

#[test]
fn a_stream_that_vanishes_or_is_made_anew_stops_a_running_node() {
    let edits: [fn(&Node, &NatsServer); 3] = [
        |_, nats| {
            block_on(Bus::connect(&nats.url).jetstream.delete_stream("tokenvault_log")).unwrap();
        },
        |node, nats| node.edit_log(Some(nats), |log| drop(log.pop())),
        // As long as before, so that only the contents can tell.
        |node, nats| node.edit_log(Some(nats), |log| log[1][50] ^= 1),
    ];
    for edit in edits {
        let nats = NatsServer::start();
        let mut node = Node::on(&nats);
        node.admin.load(0..1);
        signal(node.pid().unwrap(), "STOP");
        edit(&node, &nats);
        signal(node.pid().unwrap(), "CONT");
        wait_until("the node to stop", || node.has_exited());
        let last = node.log().lines().last().unwrap().to_lowercase();
        assert!(last.contains("the log") && last.contains("restore"), "{last}");
    }
}

#[test]
fn a_stream_that_is_set_to_drop_messages_is_refused() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let set_age = |name: &str, seconds: u64| {
        bus.configure(name, |config| config.max_age = Duration::from_secs(seconds));
    };
    set_age("tokenvault_log", 86_400);
    wait_until("the node to stop", || node.has_exited());
    assert!(node.log().contains("tokenvault_log is set to drop messages"));
    set_age("tokenvault_log", 0);
    set_age("tokenvault_keys", 86_400);
    node.refuses_to_start("tokenvault_keys is set to drop messages");
    set_age("tokenvault_keys", 0);
    node.start();

    node.admin.load(0..1);
    node.stop();
    // A limit that was set and lifted leaves no trace but the loss.
    for limit in [1, -1] {
        bus.configure("tokenvault_log", |config| config.max_messages_per_subject = limit);
    }
    assert_asks_for_a_restore(&mut node, "first messages are gone");
}

#[test]
fn foreign_and_replayed_messages_change_nothing() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        node.admin.load(0..2);
        node.admin.delete("/tokens/t0").expect(204);
        node.stop();
        node.edit_log(nats, |log| log.push(log[1].clone()));
        node.start();
        node.append_to_log(nats, b"junk".to_vec());
        node.admin.load(2..3);
        for _ in ["live", "replayed"] {
            assert_eq!(node.admin.find(""), ["t2", "t1"]);
            assert_eq!(node.admin.vault_status()["foreign_messages"], 2);
            node.stop();
            node.remove_index();
            node.start();
        }
    });
}
