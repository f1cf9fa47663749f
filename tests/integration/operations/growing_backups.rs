//! Backups that are added to, restores up to a point, and logs of single commits.

use std::fs;

use itertools::Itertools;
use serde_json::{Value, json};

use crate::support::*;

/// Each file's name and length.
fn files(node: &Node, dir: &str) -> Vec<(String, u64)> {
    let entries = fs::read_dir(node.path(dir)).unwrap().map(Result::unwrap);
    let file =
        |it: fs::DirEntry| (it.file_name().into_string().unwrap(), it.metadata().unwrap().len());
    entries.map(file).sorted().collect()
}

pub(super) fn restored(nats: Option<&NatsServer>, args: &[&str]) -> Node {
    let node = Node::new(nats, &[]);
    node.tool(&[&["restore"], args].concat()).ok();
    node.started()
}

/// A reader's key, and the path at which its application is deleted.
pub(super) fn revocable(node: &Node) -> (Http, String) {
    let key = node.admin.application(json!({"permissions": ["token:read"]}));
    let path =
        format!("/applications/{}", key.get("/applications/key").ok()["id"].as_str().unwrap());
    (key, path)
}

pub(super) fn total(node: &Node) -> Value {
    node.admin.search(json!({"limit": 1})).ok()["total"].take()
}

#[test]
fn a_later_backup_adds_what_is_new_and_replaces_the_keys() {
    on_both_logs(&[], |node, _| {
        let (dir, node) = (node.path_text("backup"), node.started());
        node.admin.load(0..3_000);
        node.tool(&["backup", &dir]).ok();
        let first = files(&node, "backup");
        node.admin.load(3_000..3_010);
        node.admin.delete("/tokens/t7").expect(204);
        assert!(node.tool(&["backup", &dir]).ok().contains("which had it up to position"));
        let added = files(&node, "backup").into_iter().filter(|it| !first.contains(it));
        let (keys, rest): (Vec<_>, Vec<_>) = added.partition(|(name, _)| name.contains("keys"));
        assert!(keys.len() == 1 && keys[0].0 == "keys.backup", "{keys:?}");
        assert!(rest.len() == 3 && rest.iter().all(|(_, bytes)| *bytes < 8_000), "{rest:?}");

        let copy = restored(None, &[&dir]);
        assert_eq!(total(&copy), 3_009);
        copy.admin.get("/tokens/t7").expect(404);
        assert_eq!(copy.cli(&["audit", "--json"], "").ok().matches("tokenvault backup").count(), 2);
        copy.tool(&["verify", "--skip-index"]).ok();
        copy.tool(&["backup", &dir]).fails_with("choose a new place");

        for (name, _) in rest.iter().filter(|(name, _)| !name.starts_with("manifest")) {
            let (path, aside) = (node.path("backup").join(name), node.path("aside"));
            fs::rename(&path, &aside).unwrap();
            node.tool(&["verify", "--backup", &dir]).fails_with(name);
            node.tool(&["backup", &dir]).fails_with(name);
            fs::rename(aside, path).unwrap();
        }
        node.tool(&["backup", &dir, "--keys-dir", &node.path_text("keys")])
            .fails_with("would keep erased tokens");
        let others = ["log.old.backup", "audit.2025.01.backup", "manifest.1.backup"];
        let others =
            others.map(|name| node.write_file(&format!("backup/{name}"), "another program's"));
        node.tool(&["backup", &dir]).ok();
        assert!(others.iter().all(|path| fs::exists(path).unwrap()));
        fs::remove_file(node.path("backup/manifest.000003.backup")).unwrap();
        node.tool(&["verify", "--backup", &dir]).fails_with("manifest");
    });
}

#[test]
fn a_backup_that_is_killed_leaves_the_last_one_whole_and_no_old_keys_after_the_next() {
    for failpoint in ["backup=return", "backup=1*off->return"] {
        let node = Node::embedded();
        let dir = node.path_text("backup");
        let kill = || {
            let status = node.tool_command(&["backup", &dir]).env("FAILPOINTS", failpoint).status();
            assert_eq!(status.unwrap().code(), Some(CRASHED));
        };
        kill();
        node.admin.load(0..10);
        node.tool(&["backup", &dir]).ok();
        node.admin.load(10..5_000);
        kill();
        let wanted = if failpoint.contains("off") { 5_000 } else { 10 };
        assert_eq!(total(&restored(None, &[&dir])), wanted);
        node.tool(&["backup", &dir]).ok();
        assert_eq!(total(&restored(None, &[&dir])), 5_000);
        let count =
            |part| files(&node, "backup").iter().filter(|(name, _)| name.contains(part)).count();
        assert_eq!([count("keys"), count("manifest"), count("draft")], [1, 1, 0]);
    }
}

#[test]
fn an_added_backup_knows_what_an_older_log_needs() {
    let node = Node::embedded();
    let [old, new, keys] = ["old", "new", "keys"].map(|name| node.path_text(name));
    let (revoked, application) = revocable(&node);
    node.admin.load(0..3);
    node.tool(&["backup", &old, "--keys-dir", &keys]).ok();
    node.admin.publish(event("token.history_erased", "t1")).ok();
    node.tool(&["backup", &new, "--keys-dir", &keys]).ok();
    node.admin.delete(&application).expect(204);
    node.tool(&["backup", &new, "--keys-dir", &keys]).ok();

    let copy = restored(None, &[&old, "--keys-dir", &keys]);
    assert_eq!(total(&copy), 3);
    copy.admin.key(revoked.api_key()).get("/tokens/t0").expect(401);
    // The newer log would lose its keys.
    copy.tool(&["backup", &copy.path_text("own"), "--keys-dir", &keys])
        .fails_with("as after a restore");
}

#[test]
fn a_backup_keeps_audit_entries_no_longer_than_the_vault() {
    let node = Node::new(None, &["--audit-retention", "2s"]).started();
    let dir = node.path_text("backup");
    node.admin.load(0..1);
    node.tool(&["backup", &dir]).ok();
    wait_until("retention", || !node.cli(&["audit"], "").ok().contains("tokenvault backup"));
    node.tool(&["verify", "--skip-index"]).ok();
    node.tool(&["backup", &dir]).ok();
    assert!(!node.path("backup/audit.backup").exists());
    restored(None, &[&dir]).tool(&["verify", "--skip-index"]).ok();
}

#[test]
fn a_restore_until_a_point_undoes_changes_but_no_erasure_or_revocation() {
    let node = Node::embedded();
    let dir = node.path_text("backup");
    let (revoked, application) = revocable(&node);
    node.admin.load(0..3);
    let position = node.admin.get("/vault/v1/status").ok()["log_position"].to_string();
    let time = dividing_time();
    node.admin
        .publish(json!([updated("t0", json!({"data": "spoilt"})), event("token.deleted", "t1")]))
        .ok();
    node.admin.load(3..5);
    node.admin.delete(&application).expect(204);
    node.tool(&["backup", &dir]).ok();

    for until in [&position, &time] {
        let copy = restored(None, &[&dir, "--until", until]);
        assert_eq!((total(&copy), &copy.admin.token("t0")["data"]), (json!(2), &json!("value 0")));
        copy.admin.get("/tokens/t1").expect(404);
        copy.admin.key(revoked.api_key()).get("/tokens/t0").expect(401);
        copy.admin.load(3..5);
        copy.tool(&["verify", "--skip-index"]).ok();
    }
    for (until, cause) in
        [("999", "past the log's end"), ("2001-01-01", "before"), ("2999-01-01", "future")]
    {
        Node::new(None, &[]).tool(&["restore", &dir, "--until", until]).fails_with(cause);
    }
}

#[test]
fn single_commits_are_restored_in_packs_and_keep_their_history_and_cursors() {
    let node = Node::embedded();
    let dir = node.path_text("backup");
    let data = "x".repeat(600);
    (0..400).for_each(|n| {
        _ = node.admin.publish(created(&format!("t{n}"), json!({"data": data}))).ok()
    });
    node.admin.publish(updated("t3", json!({"tags": ["a"]}))).ok();
    let page =
        |node: &Node, query: &str| node.admin.get(&format!("/vault/v1/changes?{query}")).ok();
    let cursor =
        format!("limit=1000&cursor={}", page(&node, "limit=150")["next"].as_str().unwrap());
    let history = |node: &Node| node.admin.get("/vault/v1/tokens/t3/history").ok();
    node.tool(&["backup", &dir]).ok();

    let server = NatsServer::start();
    for nats in [Some(&server), None] {
        let mut copy = restored(nats, &[&dir]);
        assert!((3..8).contains(&copy.log_messages(nats).len()));
        copy.restart();
        assert_eq!(history(&copy), history(&node));
        for query in ["limit=1000", &cursor] {
            assert_eq!(page(&copy, query)["changes"], page(&node, query)["changes"]);
        }
        copy.admin.load(400..401);
        assert_eq!(copy.admin.get("/vault/v1/status").ok()["foreign_messages"], 0);
        copy.tool(&["backup", &copy.path_text("again")]).ok();
        assert!(copy.records("again", "log").starts_with(&node.records("backup", "log")));
        copy.stop();
        copy.tool(&["verify"]).ok();
    }
}

#[test]
fn a_page_of_old_single_commits_takes_few_calls_to_nats() {
    let nats = NatsServer::start();
    let node = Node::on(&nats);
    (0..1_000).for_each(|n| node.admin.load(n..n + 1));
    let bus = Bus::connect(&nats.url);
    let calls = || block_on(bus.jetstream.query_account()).unwrap().requests.total;
    let before = calls();
    let page = node.admin.get("/vault/v1/changes?limit=1000").ok();
    assert_eq!(page["changes"].as_array().unwrap().len(), 1_000);
    assert!(calls() - before < 200);
}
