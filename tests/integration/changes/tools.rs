//! The commands and the library's client.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use serde_json::{Value, json};
use tokenvault::{ChangeType, Client};

use super::{plain, told};
use crate::support::*;

#[test]
fn tail_goes_on_from_its_cursor_file_and_then_waits() {
    let node = Node::embedded();
    let file = node.path_text("cursor");
    let tail = || {
        let printed = node.cli(&["tail", "--no-wait", "--cursor-file", &file], "").ok();
        told(&printed.lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>())
    };
    node.admin.load(0..1_200);
    assert_eq!(tail().len(), 1_200);
    node.admin.publish(event("token.deleted", "t7")).ok();
    assert_eq!(tail(), ["deleted t7"]);

    let mut follow = node.cli_command(&["tail", "--cursor-file", &file]);
    let mut process = follow.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
    for id in ["a", "b"] {
        node.admin.publish(plain(id)).ok();
        assert_eq!(lines.next().unwrap().unwrap().parse::<Value>().unwrap()["token_id"], id);
    }
    process.kill().unwrap();
    process.wait().unwrap();
}

#[test]
fn subscriptions_are_managed_by_command() {
    let receiver = Receiver::start();
    let node = Node::new(None, &receiver.flags()).started();
    let run = |args: &[&str]| node.cli(&[&["subscription"], args].concat(), "");
    node.admin.publish(json!([plain("a"), event("token.archived", "a")])).ok();
    let made = run(&["create", "hook", "--webhook", &receiver.url, "--type", "token.archived"]);
    assert!(made.ok().contains("whsec_"));
    assert_eq!(run(&["pause", "hook", "--json"]).json()["status"], "paused");
    run(&["rewind", "hook"]).ok();
    run(&["resume", "hook"]).ok();
    assert_eq!(told(&receiver.wait_for(1)), ["archived a"]);
    let listed = run(&["list"]).ok();
    assert!(listed.contains(&receiver.url) && !listed.contains("whsec_"), "{listed}");
    run(&["delete", "hook"]).ok();
    run(&["pause", "hook"]).fails_with("subscription");
}

#[test]
fn the_client_reads_the_feed() {
    let node = Node::embedded();
    let client = Client::new(&node.admin.url, ADMIN_KEY).unwrap();
    node.admin.publish(created("visa", card(VISA, 1, 2039))).ok();
    let first = block_on(client.changes(None, Duration::ZERO)).unwrap();
    assert_eq!(first.changes[0].token.as_ref().unwrap().last4.as_deref(), Some("1019"));
    node.admin.publish(event("token.deleted", "visa")).ok();
    let second = block_on(client.changes(Some(&first.next), Duration::MAX)).unwrap();
    let [deleted] = &second.changes[..] else { panic!("one change was made") };
    assert_eq!(
        (deleted.kind, &deleted.reference),
        (ChangeType::Deleted, &first.changes[0].reference)
    );
}
