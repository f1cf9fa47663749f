//! `compact --rekey`: what goes on, what changes, and that nothing stays under the old keys.

use serde_json::{Value, json};

use crate::support::*;

const REKEY: [&str; 2] = ["compact", "--rekey"];

fn with_key_file(mut node: Node) -> Node {
    node.use_master_key_file(node.write_file("master", MASTER_KEY));
    node.started()
}

/// Gives the new one.
fn give_new_key(node: &Node) -> String {
    let new = new_master_key();
    let both = format!("{new}\n{}", std::fs::read_to_string(node.path("master")).unwrap());
    std::fs::rename(node.write_file("staged", both), node.path("master")).unwrap();
    new
}

fn deterministic(value: &str) -> Value {
    json!({"type": "token.created", "token": {"data": value, "strategy": "deterministic"}})
}

fn without_fingerprints(mut changes: Vec<Value>) -> Vec<Value> {
    let tokens = changes.iter_mut().filter_map(|change| change["token"].as_object_mut());
    tokens.for_each(|token| _ = token.remove("fingerprint"));
    changes
}

#[test]
fn the_vault_goes_on_and_nothing_stays_under_the_old_keys() {
    on_both_logs(&[], |node, nats| {
        let mut node = with_key_file(node);
        let (admin, named) =
            (&node.admin.clone(), with(created("visa", card(VISA, 1, 2040)), json!({"id": "1"})));
        admin.load(0..20);
        admin
            .publish(json!([named, deterministic("kept"), updated("t1", json!({"data": 2}))]))
            .ok();
        let once = admin.header("BT-IDEMPOTENCY-KEY", "once");
        let create_once =
            || once.post("/tokens", json!({"type": "token", "data": 1})).json["id"].take();
        let (first, old_print) = (create_once(), admin.token("visa")["fingerprint"].take());
        let midway = admin.get("/vault/v1/changes?cursor=start&limit=9").ok()["next"].take();
        let follower = admin.get("/vault/v1/audit?follow=true").ok()["next"].take();
        let page = admin.search(json!({"limit": 2})).ok()["next"].take();
        let feed =
            |admin: &Http| without_fingerprints(admin.changes_after(midway.as_str().unwrap()).0);
        let (changes, old_parts, [old, new]) =
            (feed(admin), node.sealed_in_log(nats), ["old", "new"].map(|it| node.path_text(it)));
        node.tool(&["backup", &old]).ok();

        node.tool(&REKEY).fails_with("a rekey needs a new one");
        let new_key = give_new_key(&node);
        assert!(node.tool(&["compact", "--rekey", "--dry-run"]).ok().contains("Every fingerprint"));
        assert_eq!(admin.token("visa")["fingerprint"], old_print);
        let began = dividing_time();
        let said = node.tool(&REKEY).ok();
        assert!(said.starts_with("A rekey puts") && said.contains("Rekeyed the vault"), "{said}");
        wait_until("a new index", || {
            !node.path("data/index/1").exists()
                && admin.vault_status()["index_purged_at"].as_str() > Some(&began)
        });

        let print = admin.token("visa")["fingerprint"].take();
        let found = [&print, &old_print]
            .map(|it| admin.find(&format!("fingerprint:{}", it.as_str().unwrap())));
        assert_eq!(found, [vec!["visa"], vec![]]);
        assert_eq!((feed(admin), create_once()), (changes, first));
        assert_eq!(admin.find(&format!("data:{VISA} OR last4:1019")), ["visa"]);
        admin.publish(named).ok();

        admin
            .get(&format!("/vault/v1/audit?follow=true&cursor={}", follower.as_str().unwrap()))
            .ok();
        admin.search(json!({"limit": 2, "cursor": page})).expect(400);

        node.tool(&["backup", &old]).fails_with("from before a rekey");
        node.tool(&["backup", &new]).ok();
        node.tool(&["verify", "--backup", &old, "--keys-dir", &new])
            .fails_with("from before a rekey");
        node.write_file("master", &new_key);
        node.stop();
        node.tool(&["verify"]).ok();
        for (dir, part) in itertools::iproduct!(
            [node.store_dir(nats), node.path("data"), new.clone().into()],
            &old_parts
        ) {
            assert_no_file_holds(&dir, &part[part.len() - 16..]);
        }
        let mut restored = Node::new(None, &[]);
        restored.master_key = new_key;
        restored.tool(&["restore", &new]).ok();
        assert_eq!(restored.started().admin.token("visa")["fingerprint"], print);
    });
}

#[test]
fn any_compaction_finishes_one_that_was_killed() {
    let mut node = with_key_file(Node::new(None, &[]));
    let mut stopped = node.second(None, &[]);
    stopped.use_master_key_file(node.path_text("master"));
    node.admin.load(0..10);
    stopped.start();
    stopped.stop();
    for step in 0.. {
        give_new_key(&node);
        let mut tool = node.tool_command(&REKEY);
        if run(tool.env("FAILPOINTS", format!("compaction={step}*off->return")), "").succeeded {
            assert!(step > 4);
            break;
        }
        patiently(|| {
            node.admin.publish(with(
                created(&format!("n{step}"), json!({"data": 1})),
                json!({"id": step.to_string()}),
            ))
        })
        .ok();
        node.tool(&["backup", &node.path_text(&format!("backup{step}"))]).ok();
        node.tool(&["verify", "--backup", &node.path_text(&format!("backup{step}"))]).ok();
        assert!(node.tool(&["compact"]).ok().contains("Rekeyed the vault"));
    }
    stopped.start();
    assert!(stopped.log().contains("rebuilding the index"));
    assert_eq!(stopped.admin.find(""), node.admin.find(""));
    node.stop();
    node.tool(&["verify"]).ok();
}

#[test]
fn a_deterministic_id_is_kept_while_its_token_is() {
    let node = with_key_file(Node::new(None, &[]));
    let create = || node.admin.publish(deterministic("a")).ok()["results"][0]["token_id"].take();
    let old = create();
    give_new_key(&node);
    node.tool(&["keys", "rotate"]).ok();
    node.tool(&REKEY).ok();
    assert_eq!(create(), old);
    node.admin.publish(event("token.deleted", old.as_str().unwrap())).ok();
    assert!(old.is_string() && create() != old);
}

#[test]
fn a_retired_master_key_is_not_taken_again() {
    let node = with_key_file(Node::new(None, &[]));
    let new = give_new_key(&node);
    node.tool(&REKEY).ok();
    let swapped = node.write_file("swapped", format!("{MASTER_KEY}\n{new}"));
    std::fs::rename(swapped, node.path("master")).unwrap();
    node.tool(&REKEY).fails_with("has retired the first of these master keys");
    let trail = node.admin.get("/vault/v1/audit").ok().to_string();
    assert_eq!(trail.matches("finished a rekey").count(), 1);
}

#[test]
fn a_rekey_in_a_rebuild_starts_that_again() {
    let node = with_key_file(Node::new(None, &[]));
    node.admin.load(0..4_000);
    for _ in 0..2 {
        give_new_key(&node);
        node.tool(&REKEY).ok();
    }
    let ended = jiff::Timestamp::now();
    wait_until("the purge", || {
        let status = node.admin.vault_status();
        assert!(status["rebuild_failed"].is_null(), "{status}");
        status["index_purged_at"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap() > ended
    });
}
