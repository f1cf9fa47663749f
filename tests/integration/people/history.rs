//! `token.history_erased`, and the `token` command.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use crate::support::*;

fn erase(id: &str) -> serde_json::Value {
    event("token.history_erased", id)
}

#[test]
fn a_token_stays_as_it_is_and_its_past_does_not_open() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        let (admin, second) = (node.admin.clone(), node.second(nats, &[]).started());
        let secret = |text| json!({"data": text});
        admin
            .publish(json!([created("a", secret("first secret")), created("b", secret("other"))]))
            .ok();
        admin.publish(updated("a", secret("second secret"))).ok();
        let (before, (changes, _)) = (admin.token("a"), admin.changes_after("start"));
        node.cli(&["token", "erase-history", "a"], "").ok();
        let before = with(before, json!({"revision": admin.token("a")["revision"]}));
        assert_eq!((admin.token("a"), admin.find("")), (before, vec!["b".into(), "a".into()]));
        let (after, _) = admin.changes_after("start");
        assert_eq!(each(&json!(after), "type"), ["token.created", "token.updated"]);
        assert_eq!(after[1]["ref"], changes[0]["ref"]);

        // Several in one commit, and through another node.
        let events = json!([
            updated("a", secret("third secret")),
            erase("a"),
            updated("a", secret("last")),
            erase("a"),
            event("token.archived", "a")
        ]);
        let position = second.admin.publish(events).ok()["position"].to_string();
        let history =
            admin.header("vault-min-position", &position).get("/vault/v1/tokens/a/history").ok();
        assert_eq!(each(&history["events"], "type"), ["token.history_erased", "token.archived"]);
        admin.wait_for_erasures();
        let readable = node.readable_in_log(nats);
        assert!(!readable.contains(" secret") && readable.contains("last"));

        drop(second);
        node.stop();
        node.tool(&["verify"]).ok();
        node.remove_index();
        node.start();
        assert_eq!(node.cli(&["token", "get", "a", "--json"], "").json()["data"], "last");
        node.cli(&["token", "restore", "a"], "").ok();
        assert_eq!(node.cli(&["token", "history", "a"], "").ok().lines().count(), 4);
        node.cli(&["token", "delete", "a"], "").ok();
        node.cli(&["token", "archive", "a"], "").fails_with("token");
        node.admin.wait_for_erasures();
        assert!(!node.readable_in_log(nats).contains("last"));
    });
}

#[test]
fn it_takes_the_right_to_delete_and_tells_a_reader_of_a_move_that_it_hides() {
    let node = Node::embedded();
    let rights = ["token:read", "token:search", "token:update"];
    let key = node.admin.application(json!({"rules": [rule(1, "/a/", "mask", &rights)]}));
    node.admin.publish(created("a", json!({"data": 1, "containers": ["/a/"]}))).ok();
    key.publish(erase("a")).expect(403);
    let mut mirror = Mirror::default();
    mirror.assert_follows(&key);
    node.admin.publish(json!([updated("a", json!({"containers": ["/b/"]})), erase("a")])).ok();
    mirror.assert_follows(&key);
}

#[test]
fn no_read_and_no_backup_misses_a_token_while_its_keys_change() {
    let node = Node::embedded();
    node.admin.load(0..3_000);
    let (second, is_over) = (node.second(None, &[]).started(), AtomicBool::new(false));
    let restored = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                node.admin.publish(json!([erase("t0"), erase("t1")])).ok();
            }
        });
        let restores = scope.spawn(|| {
            let restore = |name| {
                assert_eq!(second.admin.find("id:t0 OR id:t1").len(), 2);
                let (copy, dir) = (Node::new(None, &[]), node.path_text(name));
                node.tool(&["backup", &dir]).ok();
                copy.tool(&["restore", &dir]).ok();
                copy
            };
            ["a", "b", "c"].map(restore)
        });
        let restored = restores.join();
        is_over.store(true, Ordering::Relaxed);
        restored.unwrap()
    });
    for copy in restored {
        assert_eq!(copy.started().admin.token("t1")["data"], "value 1");
    }
}
