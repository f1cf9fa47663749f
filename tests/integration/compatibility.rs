//! Every version must read the vault in tests/fixtures/vault-1.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

fn master_key() -> String {
    fs::read_to_string(fixture("vault-1/test-master-key.txt")).unwrap()
}

const LATER_PERMISSIONS: [&str; 8] = [
    "index:manage",
    "token:search_prefix",
    "subscription:read",
    "subscription:manage",
    "proxy:create",
    "proxy:read",
    "proxy:update",
    "proxy:delete",
];

/// A later version may add members to a reply, and permissions to an admin.
fn holds(found: &Value, wanted: &Value) -> bool {
    match (found, wanted) {
        (_, Value::Object(members)) => {
            members.iter().all(|(name, value)| holds(&found[name], value))
        }
        (Value::Array(found), Value::Array(wanted)) => {
            let found = found.iter().filter(|item| LATER_PERMISSIONS.iter().all(|it| item != it));
            found.clone().count() == wanted.len() && found.zip(wanted).all(|(a, b)| holds(a, b))
        }
        _ => found == wanted,
    }
}

fn assert_whole(node: &Node) {
    let answers = fs::read(fixture("vault-1/answers.json")).unwrap();
    let answers: Vec<Value> = serde_json::from_slice(&answers).unwrap();
    assert_eq!(answers.len(), 24);
    for answer in answers {
        let [key, method, path] =
            ["key", "method", "path"].map(|name| answer[name].as_str().unwrap());
        let body = answer.get("body").map(Value::to_string).unwrap_or_default();
        let reply = node.admin.key(key).send(method, path, body);
        let is_same = answer["status"] == reply.status && holds(&reply.json, &answer["reply"]);
        assert!(is_same, "wanted {answer}, got {}", reply.text);
    }
    assert!(node.cli(&["audit", "--token", "erased"], "").ok().contains("DELETE /tokens/{id}"));
    node.admin.publish(created("new", json!({"data": 1}))).ok();
    // The admin can use and grant the permissions that came later.
    let admin = &node.admin;
    admin.define("plan", json!({"expression": "{{ metadata.plan }}", "match": "prefix"}));
    let searcher =
        admin.application(json!({"permissions": ["token:search", "token:search_prefix"]}));
    searcher.search(json!({"query": "data.plan:gol*"})).ok();
    let (changes, _) = admin.changes_after("start");
    assert!(changes.iter().all(|change| change["token_id"] != "erased"));
    Mirror::default().assert_follows(admin);
    admin.get("/vault/v1/subscriptions").ok();
    admin.get("/proxies").ok();
    node.tool(&["verify", "--skip-index"]).ok();
}

#[test]
fn the_first_format_opens() {
    let mut node = Node::new(None, &[]);
    node.master_key = master_key();
    fs::create_dir(node.path("data")).unwrap();
    for name in ["log.sqlite", "keys.sqlite", "audit.sqlite"] {
        fs::copy(fixture(&format!("vault-1/data/{name}")), node.path("data").join(name)).unwrap();
    }
    assert_whole(&node.started());
}

#[test]
fn a_backup_of_the_first_format_restores() {
    on_both_logs(&[], |mut node, _| {
        node.master_key = master_key();
        node.tool(&["restore", &fixture("vault-1/backup")]).ok();
        assert_whole(&node.started());
    });
}
