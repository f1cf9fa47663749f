//! A store that has lost its last messages, and accepting that loss.

use std::fs::{self, File};
use std::path::PathBuf;

use serde_json::json;

use crate::support::*;

const SHORTENED: &str = "the log had reached position 6, but now ends at position 3";

fn block(nats: &NatsServer, stream: &str) -> PathBuf {
    nats.dir().join(format!("jetstream/$G/streams/tokenvault_{stream}/msgs/1.blk"))
}

fn cut(file: PathBuf, length: u64) {
    File::options().write(true).open(file).unwrap().set_len(length).unwrap();
}

/// Positions 2 and 3. Gives the id of an application.
fn write_what_is_kept(node: &Node) -> String {
    node.admin.load(0..2);
    let fields = json!({"name": "leaked", "type": "private", "permissions": ["token:read"]});
    node.admin.post("/applications", fields).expect(201)["id"].as_str().unwrap().to_owned()
}

/// Positions 4 to 6.
fn write_what_is_lost(node: &Node, application: &str) {
    node.admin.delete("/tokens/t0").expect(204);
    node.admin.wait_for_erasures();
    node.admin.load(2..3);
    node.admin.post(&format!("/applications/{application}/regenerate"), json!({})).ok();
}

fn assert_refused_until_accepted(mut node: Node, nats: Option<&NatsServer>) {
    let (mut fresh, backup) = (node.second(nats, &[]), node.path_text("backup"));
    node.tool(&["verify", "--skip-index"]).fails_with(SHORTENED);
    node.tool(&["backup", &backup]).fails_with(SHORTENED);
    node.tool(&["keys", "recover-admin"]).fails_with(SHORTENED);
    fresh.refuses_to_start(SHORTENED);
    node.second(nats, &["--read-only"]).refuses_to_start(SHORTENED);
    node.refuses_to_start("position 6, which the log no longer holds (it ends at position 3)");

    let shown = node.tool(&["accept-loss"]);
    assert!(shown.stdout.contains(&SHORTENED[1..]), "{shown:?}");
    shown.fails_with("--yes");
    fresh.refuses_to_start(SHORTENED);
    assert!(node.tool(&["accept-loss", "--yes"]).ok().contains("goes on from position 3"));
    assert!(node.tool(&["accept-loss", "--yes"]).ok().contains("Nothing is lost"));

    node.start();
    node.admin.load(3..4);
    fresh.start();
    assert_eq!(fresh.admin.find(""), ["t3", "t1"], "the erased token stays gone");
    let trail = node.cli(&["audit", "--json"], "").ok();
    let accepted: Vec<_> = trail.lines().filter(|line| line.contains("accept-loss")).collect();
    assert!(accepted.len() == 1 && accepted[0].contains(&SHORTENED[1..]), "{accepted:?}");
    node.tool(&["verify", "--skip-index"]).ok();
    node.tool(&["backup", &backup]).ok();
    let copy = Node::new(None, &[]);
    copy.tool(&["restore", &backup]).ok();
    assert_eq!(copy.started().admin.find(""), ["t3", "t1"]);
}

#[test]
fn an_older_copy_of_the_embedded_log_is_refused_until_the_loss_is_accepted() {
    let mut node = Node::embedded();
    let application = write_what_is_kept(&node);
    node.stop();
    fs::copy(node.path("data/log.sqlite"), node.path("early")).unwrap();
    node.start();
    write_what_is_lost(&node, &application);
    node.stop();
    fs::copy(node.path("early"), node.path("data/log.sqlite")).unwrap();
    assert_refused_until_accepted(node, None);
}

#[test]
fn a_stream_that_is_cut_short_is_refused_until_the_loss_is_accepted() {
    // A server that was stopped still counts the lost messages, and one that was killed does not.
    for end in [NatsServer::stop, NatsServer::kill] {
        let mut nats = NatsServer::start();
        let mut node = Node::on(&nats);
        let application = write_what_is_kept(&node);
        let length = block(&nats, "log").metadata().unwrap().len();
        write_what_is_lost(&node, &application);
        node.stop();
        end(&mut nats);
        cut(block(&nats, "log"), length);
        nats.restart();
        assert_refused_until_accepted(node, Some(&nats));
    }
}

#[test]
fn the_mark_follows_the_log_without_a_clean_stop() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        node.admin.load(0..1);
        wait_until("the mark", || node.marked() == 2);
        node.kill();
        node.edit_log(nats, |log| drop(log.pop()));
        node.second(nats, &[]).refuses_to_start("reached position 2, but now ends at position 1");
    });
}

#[test]
fn a_running_node_that_never_saw_the_lost_commits_stops_too() {
    let mut node = Node::embedded();
    let mut behind = node.second(None, &["--read-only"]).started();
    signal(behind.pid().unwrap(), "STOP");
    node.admin.load(0..1);
    node.stop();
    node.edit_log(None, |log| drop(log.pop()));
    signal(behind.pid().unwrap(), "CONT");
    wait_until("the node to stop", || behind.has_exited());
    assert!(behind.log().contains("reached position 2, but now ends at position 1"));
}

#[test]
fn a_damaged_mark_is_refused_and_that_of_an_earlier_vault_is_replaced() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.load(0..1);
    node.stop();
    let marks = bus.messages("tokenvault_mark");
    let mut mark = marks.iter().find(|mark| mark.0 == "tokenvault.mark").unwrap().1.to_vec();
    mark[20] ^= 1;
    bus.store("tokenvault.mark", mark);
    node.refuses_to_start("high-water mark is damaged");
    node.tool(&["accept-loss", "--yes"]).ok();
    node.start();
    assert_eq!(node.admin.find(""), ["t0"]);
    node.stop();

    for stream in ["log", "keys", "audit", "inbox", "rejected"] {
        block_on(bus.jetstream.delete_stream(format!("tokenvault_{stream}"))).unwrap();
    }
    let successor = Node::on(&nats);
    wait_until("the new vault's mark", || successor.marked() == 1);
}

#[test]
fn lost_audit_batches_fail_a_read_and_a_backup_until_the_loss_is_accepted() {
    let mut nats = NatsServer::start();
    let mut node = Node::on(&nats);
    node.admin.load(0..1);
    node.admin.token("t0");
    let length = block(&nats, "audit").metadata().unwrap().len();
    (0..3).for_each(|_| drop(node.admin.token("t0")));
    node.stop();
    nats.stop();
    cut(block(&nats, "audit"), length);
    nats.restart();

    let (lost, backup) = ("tokenvault_audit has lost its messages", node.path_text("backup"));
    node.tool(&["backup", &backup]).fails_with(lost);
    node.start();
    node.admin.get("/vault/v1/audit").expect(500);
    assert!(node.log().contains(lost));
    node.stop();
    assert!(node.tool(&["accept-loss", "--yes"]).ok().contains(lost));
    node.tool(&["backup", &backup]).ok();
    node.start();
    assert!(node.cli(&["audit", "--json"], "").ok().contains(lost));
}
