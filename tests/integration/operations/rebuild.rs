//! Rebuilding and merging the index.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::json;

use crate::support::*;

#[test]
fn an_interrupted_rebuild_resumes_and_replaces_the_index() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        // Large tokens, so that the log is many batches long.
        let large = json!({"data": "x".repeat(200_000)});
        for n in 0..24 {
            let events = (0..5).map(|m| created(&format!("t{n}x{m}"), large.clone()));
            node.admin.publish(events.collect()).ok();
        }
        node.tool(&["rebuild"]).fails_with("another tokenvault is using");
        node.stop();

        // A signal can come too late, in which case that rebuild is done and the next is tried.
        eventually("an interruption", || {
            let mut first = node
                .tool_command(&["rebuild"])
                .stderr(Stdio::piped())
                .stdout(Stdio::null())
                .spawn()
                .unwrap();
            let mut lines =
                BufReader::new(first.stderr.take().unwrap()).lines().map(Result::unwrap);
            let progress = lines
                .find(|line| line.starts_with("position ") && !line.starts_with("position 0 "));
            Command::new("kill").arg(first.id().to_string()).status().unwrap();
            let was_interrupted = lines.any(|line| line.contains("interrupted"));
            assert_eq!(first.wait().unwrap().success(), !was_interrupted);
            progress.filter(|line| was_interrupted && line.ends_with("of 25"))
        });

        let second = node.tool(&["rebuild"]);
        assert!(second.stderr.contains("Resuming at position"), "{second:?}");
        assert!(second.ok().contains("up to position 25"));
        assert!(!node.path("data/index/1").exists());
        node.start();
        assert_eq!(node.logged("listening").unwrap()["resumed_at"], 25);
        assert_eq!(node.admin.search(json!({"limit": 0})).ok()["total"], 120);
    });
}

#[test]
fn an_online_rebuild_fails_no_search_and_no_write() {
    on_both_logs(&["--flush-events", "700"], |mut node, _| {
        node.start();
        node.admin.load(0..3_000);
        node.admin.post("/vault/v1/rebuild", json!({})).expect(202);
        let (mut written, mut rounds_during) = (3_000, 0);
        while node.admin.vault_status()["rebuilding"] == true {
            node.admin.load(written..written + 1);
            (written, rounds_during) = (written + 1, rounds_during + 1);
            let page = node.admin.search(json!({"limit": 1})).ok();
            assert_eq!(page["total"], written);
            assert_eq!(page["tokens"][0]["id"], format!("t{}", written - 1));
        }
        assert!(rounds_during > 0 && node.logged("the rebuilt index is in use").is_some());
        wait_until("the old index to go", || !node.path("data/index/1").exists());
        node.admin.load(written..written + 1);
        node.stop();
        assert!(node.tool(&["verify"]).ok().contains("The index equals a fresh replay"));
    });
}

#[test]
fn a_start_removes_an_unfinished_index_which_would_keep_tokens_that_are_deleted_later() {
    let mut node = Node::embedded();
    node.admin.load(0..10);
    node.stop();
    let unfinished = node.path("data/index/2");
    Command::new("cp").arg("-r").arg(node.path("data/index/1")).arg(&unfinished).status().unwrap();
    assert!(unfinished.exists());
    node.start();
    assert!(!unfinished.exists());
    assert_eq!(node.admin.find("").len(), 10);
}

#[test]
fn a_rebuild_that_fails_says_so_and_leaves_no_files() {
    let mut node = Node::embedded();
    node.admin.load(0..10);
    let rebuild = |node: &Node| {
        node.admin.post("/vault/v1/rebuild", json!({})).expect(202);
        wait_until("the rebuild's end", || node.admin.vault_status()["rebuilding"] == false);
        node.admin.vault_status()["rebuild_failed"] == true
    };
    // A folder cannot be replaced by the file that names the index in use.
    let obstacle = node.path("data/index/current");
    std::fs::create_dir(&obstacle).unwrap();
    assert!(rebuild(&node));
    assert!(node.cli(&["status"], "").ok().contains("The last rebuild failed"));
    assert!(!node.path("data/index/2").exists());
    assert_eq!(node.admin.find("").len(), 10);

    std::fs::remove_dir(&obstacle).unwrap();
    assert!(!rebuild(&node));
    node.restart();
    assert!(node.path("data/index/2").exists());
    assert_eq!(node.admin.find("").len(), 10);
}

#[test]
fn rebuild_until_serves_the_past_with_todays_keys_and_erasures() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        let former =
            node.admin.application(json!({"name": "former", "permissions": ["token:search"]}));
        node.admin.load(0..3);
        let position = node.admin.vault_status()["log_position"].to_string();
        let time = dividing_time();
        let change = updated("t0", json!({"data": "changed"}));
        node.admin
            .publish(json!([change, event("token.archived", "t1"), event("token.deleted", "t2")]))
            .ok();
        node.admin.load(3..4);
        node.cli(&["app", "delete", "former"], "").ok();

        for until in [&position, &time] {
            let mut past = Node::new(nats, &["--read-only"]);
            node.tool(&["rebuild", "--until", until, "--into", &past.path_text("data")]).ok();
            past.start();
            assert_eq!(past.admin.find(""), ["t1", "t0"]);
            assert_eq!(past.admin.token("t0")["data"], "value 0");
            assert_eq!(past.admin.vault_status()["as_of"].to_string(), position);
            assert!(
                past.cli(&["status"], "").ok().contains(&format!("as of position    {position}\n"))
            );
            past.admin.publish(created("new", json!({"data": 1}))).expect(403);
            past.admin.key(former.api_key()).get("/vault/v1/status").expect(401);
        }
        node.tool(&["rebuild"]).fails_with("stop it first, or send it POST /vault/v1/rebuild");
        node.tool(&["rebuild", "--until", "99"]).fails_with("past the log's end");
        node.tool(&["rebuild", "--until", "2001-01-01"])
            .fails_with("before the vault's first commit");
    });
}

#[test]
fn a_quiet_node_merges_its_small_segments() {
    let mut node = Node::embedded();
    for round in 1..4 {
        node.admin.load(round * 10..round * 10 + 10);
        node.restart();
    }
    wait_until("one segment", || node.documents().len() == 1);
    assert_eq!(node.admin.find("").len(), 30);
}
