//! Rebuild and verify.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::json;

use super::*;

#[test]
fn an_interrupted_rebuild_resumes_and_replaces_the_index() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        // Large tokens, so that the log is many batches long.
        for n in 0..24 {
            node.admin
                .publish(
                    (0..5)
                        .map(|m| {
                            created(&format!("t{n}x{m}"), json!({"data": "x".repeat(200_000)}))
                        })
                        .collect(),
                )
                .ok();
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
        assert!(
            second.stderr.contains("Resuming at position")
                && second.ok().contains("up to position 25")
        );
        assert!(!node.path("data/index/1").exists());
        node.start();
        assert_eq!(node.logged("listening").unwrap()["resumed_at"], 25);
        assert_eq!(node.admin.post("/vault/v1/search", json!({"limit": 0})).ok()["total"], 120);
    });
}

#[test]
fn an_online_rebuild_fails_no_search_and_no_write() {
    on_both_logs(&["--flush-events", "700"], |mut node, _| {
        node.start();
        load(&node, 0..3_000);
        node.admin.post("/vault/v1/rebuild", json!({})).expect(202);
        let (mut written, mut rounds_during) = (3_000, 0);
        while status(&node)["rebuilding"] == true {
            load(&node, written..written + 1);
            (written, rounds_during) = (written + 1, rounds_during + 1);
            let page = node.admin.post("/vault/v1/search", json!({"limit": 1})).ok();
            assert_eq!(
                (&page["total"], &page["tokens"][0]["id"]),
                (&json!(written), &json!(format!("t{}", written - 1)))
            );
        }
        assert!(rounds_during > 0 && node.logged("the rebuilt index is in use").is_some());
        eventually("the old index to go", || (!node.path("data/index/1").exists()).then_some(()));
        load(&node, written..written + 1);
        node.stop();
        assert!(node.tool(&["verify"]).ok().contains("The index equals a fresh replay"));
    });
}

#[test]
fn rebuild_until_serves_the_past_with_todays_keys_and_erasures() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        let former =
            node.admin.application(json!({"name": "former", "permissions": ["token:search"]}));
        load(&node, 0..3);
        let (position, time) =
            (status(&node)["log_position"].to_string(), tokenvault::Timestamp::now());
        eventually("the clock to move", || (tokenvault::Timestamp::now() > time).then_some(()));
        node.admin
            .publish(json!([
                updated("t0", json!({"data": "changed"})),
                event("token.archived", "t1"),
                event("token.deleted", "t2")
            ]))
            .ok();
        load(&node, 3..4);
        node.cli(&["app", "delete", "former"], "").ok();

        for until in [position.clone(), time.to_string()] {
            let mut past = Node::new(nats, &["--read-only"]);
            node.tool(&[
                "rebuild",
                "--until",
                &until,
                "--into",
                past.path("data").to_str().unwrap(),
            ])
            .ok();
            past.start();
            assert_eq!(
                (past.admin.find(""), &past.admin.token("t0")["data"]),
                (vec!["t1".to_owned(), "t0".into()], &json!("value 0"))
            );
            assert_eq!(status(&past)["as_of"].to_string(), position);
            past.admin.publish(created("new", json!({"data": 1}))).expect(403);
            past.admin.key(former.api_key()).get("/vault/v1/status").expect(401);
        }
        node.tool(&["rebuild", "--until", "99"]).fails_with("past the log's end");
        node.tool(&["rebuild", "--until", "2001-01-01"])
            .fails_with("before the vault's first commit");
    });
}

#[test]
fn a_quiet_node_merges_its_small_segments() {
    let mut node = Node::embedded();
    for round in 1..4 {
        load(&node, round * 10..round * 10 + 10);
        node.stop();
        node.start();
    }
    eventually("one segment", || (node.documents().len() == 1).then_some(()));
    assert_eq!(node.admin.find("").len(), 30);
}

#[test]
fn verify_names_the_first_bad_position() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        (0..4).for_each(|n| load(&node, n..n + 1));
        node.tool(&["verify"]).fails_with("--skip-index");
        assert!(node.tool(&["verify", "--skip-index"]).ok().contains("whole up to position 5"));
        node.stop();

        let differs = "the index differs from the log at position 5";
        let documents = node.documents().pop().unwrap();
        let sound = fs::read(&documents).unwrap();
        fs::write(&documents, [&sound[..sound.len() - 1], &[!sound[sound.len() - 1]]].concat())
            .unwrap();
        node.tool(&["verify"]).fails_with(differs);
        fs::write(&documents, sound).unwrap();

        // sled's checksums pass, since sled itself makes this change. It renames a term.
        let index = sled::open(node.path("data/index/1")).unwrap();
        let (key, block) =
            index.iter().flatten().find(|(key, _)| key.len() == 13 && key[8] == 1).unwrap();
        let mut block = block.to_vec();
        block[10] ^= 1;
        index.insert(key, block).and_then(|_| index.flush()).unwrap();
        drop(index);
        eventually("sled's lock to go", || {
            node.tool(&["verify"]).stderr.contains("the index differs from the log").then_some(())
        });
        node.tool(&["rebuild"]).ok();
        node.tool(&["verify"]).ok();

        for position in [5, 3] {
            node.edit_log(nats, |messages| *messages[position - 1].last_mut().unwrap() ^= 1);
            node.tool(&["verify", "--skip-index"])
                .fails_with(&format!("the commit at position {position} is"));
        }
    });
}
