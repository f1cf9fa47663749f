//! The commands that change all that a search finds.

use serde_json::json;

use crate::support::*;

fn shared(owner: &str) -> serde_json::Value {
    json!({"type": "token.created", "token": {"data": "ours", "strategy": "pci", "object_id": owner, "tags": [owner]}})
}

#[test]
fn update_changes_every_page_and_a_second_run_nothing() {
    let node = Node::embedded();
    node.admin.load(0..2_100);
    let update =
        ["update", "status:active", "--add-tag", "new", "--patch", r#"{"metadata":{"k":"v"}}"#];
    node.cli(&update, "").fails_with("add --yes");
    node.cli(&update, "n\n").fails_with("This would update 2100 tokens.");
    assert!(node.cli(&[&update[..], &["--dry-run"]].concat(), "").ok().starts_with("2100 updated"));
    assert!(node.admin.find("tag:new").is_empty());
    assert_eq!(node.cli(&update, "y\n").ok(), "2100 updated, 0 unchanged, 0 refused\n");
    assert_eq!(
        node.admin.search(json!({"query": "tag:new AND metadata.k:v"})).ok()["total"],
        2_100
    );
    assert_eq!(node.cli(&update, "y\n").ok(), "0 updated, 2100 unchanged, 0 refused\n");
    for (args, cause) in [
        (["", "{\"tags\":[]}"], "the query is empty"),
        (["id:t1", "{}"], "say what"),
        (["id:t1", "{\"tag\":1}"], "--patch"),
    ] {
        node.cli(&["update", args[0], "--patch", args[1], "--yes"], "").fails_with(cause);
    }
}

#[test]
fn a_token_that_changes_meanwhile_is_left_alone() {
    use std::io::{Read, Write};
    use std::process::Stdio;
    let node = Node::embedded();
    node.admin.load(0..3);
    let mut command = node.cli_command(&["token", "delete", "--query", "status:active"]);
    let mut asking = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    asking.stderr.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    node.admin.publish(updated("t1", json!({"tags": ["wanted"]}))).ok();
    asking.stdin.take().unwrap().write_all(b"y\n").unwrap();
    let outcome = asking.wait_with_output().unwrap();
    assert!(
        !outcome.status.success()
            && String::from_utf8_lossy(&outcome.stderr).contains(r#"token "t1": if_revision"#)
    );
    assert_eq!(node.admin.find(""), ["t1"]);
}

#[test]
fn archive_restore_and_delete_spare_a_shared_token_unless_told() {
    let node = Node::embedded();
    node.admin
        .publish(json!([
            shared("ann"),
            shared("bob"),
            created("own", json!({"data": 1, "object_id": "ann"}))
        ]))
        .ok();
    let run = |args: &[&str]| node.cli(&[args, &["--yes"]].concat(), "");
    run(&["update", "object_id:ann", "--add-tag", "seen"]).ok();
    run(&["token", "archive", "--query", "object_id:ann"]).fails_with("--for-all-owners");
    assert_eq!(node.admin.find("status:archived"), ["own"]);
    assert!(run(&["token", "restore", "--query", "object_id:ann"]).ok().starts_with("1 restored"));
    run(&["subject", "erase", "ann"]).ok();
    assert_eq!(node.admin.search(json!({})).ok()["tokens"][0]["tags"], json!(["bob", "seen"]));
    assert!(run(&["token", "delete", "--query", "tag:seen"]).ok().starts_with("1 deleted"));
}

#[test]
fn a_lookup_keeps_its_order_and_as_of_gives_an_earlier_state() {
    let node = Node::embedded();
    let before = dividing_time();
    node.admin
        .publish(json!([created("a", ssn("123-45-6789")), created("lookup", json!({"data": 1}))]))
        .ok();
    let between = dividing_time();
    node.admin.publish(updated("a", json!({"data": "123-45-0000"}))).ok();
    let masked =
        node.admin.application(json!({"rules": [rule(1, "/pii/", "mask", &["token:read"])]}));
    let look = |caller: &Http, transform| {
        caller
            .post(
                "/vault/v1/tokens/lookup",
                json!({"ids": ["lookup", "none", "a"], "transform": transform}),
            )
            .ok()
    };
    assert_eq!(each(&look(&node.admin, "reveal")["tokens"], "id"), ["lookup", "a"]);
    assert_has(&look(&masked, "mask"), &json!({"missing": ["lookup", "none"]}));
    assert_has(
        &look(&masked, "reveal"),
        &json!({"tokens": [], "missing": ["lookup", "none", "a"]}),
    );
    node.admin.post("/vault/v1/tokens/lookup", json!({"ids": vec!["a"; 1_001]})).expect(400);
    node.cli(&["token", "get", "lookup"], "").ok();

    let as_of = |caller: &Http, time: &str| caller.get(&format!("/vault/v1/tokens/a?as_of={time}"));
    assert_eq!(
        [&node.admin, &masked].map(|it| as_of(it, &between).ok()["data"].take()),
        ["123-45-6789", "XXX-XX-6789"]
    );
    as_of(&node.admin, &before).expect(404);
    node.admin.publish(event("token.history_erased", "a")).ok();
    as_of(&node.admin, &between).expect(409);
    assert_eq!(as_of(&node.admin, &dividing_time()).ok()["data"], "123-45-0000");
}

#[test]
fn a_long_value_is_printed_whole_and_widens_no_other_row() {
    let (node, long) = (Node::embedded(), "é".repeat(100_000));
    let token = |id, data: &str| created(id, json!({"data": data}));
    node.admin.publish(json!([token("a", "first"), token("b", &long), token("c", "last")])).ok();
    let printed = node.cli(&["search", "type:token"], "").ok();
    assert!(printed.lines().any(|line| line.starts_with("b ") && line.contains(&long)));
    assert!(printed.contains("first") && printed.len() < long.len() + 2_000);
}
