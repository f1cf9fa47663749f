//! Every version must read the vaults in tests/fixtures.

use std::fs;

use serde_json::{Value, json};

use crate::support::*;

/// Each with the number of its answers.
const VAULTS: [(&str, usize); 4] =
    [("vault-1", 24), ("vault-2", 15), ("vault-3", 27), ("vault-3-compacted", 27)];

fn read(vault: &str, name: &str) -> String {
    fs::read_to_string(fixture(&format!("{vault}/{name}"))).unwrap()
}

const LATER_PERMISSIONS: &[&str] = &[
    "subject:hold",
    "view:manage",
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
            let is_later = |item: &Value| LATER_PERMISSIONS.iter().any(|it| item == it);
            let found = found.iter().filter(|item| !is_later(item) || wanted.contains(item));
            found.clone().count() == wanted.len() && found.zip(wanted).all(|(a, b)| holds(a, b))
        }
        _ => found == wanted,
    }
}

fn assert_whole(node: &Node, vault: &str) {
    let answers: Vec<Value> = serde_json::from_str(&read(vault, "answers.json")).unwrap();
    assert!(VAULTS.contains(&(vault, answers.len())));
    // A replay backfills them after the node is ready.
    for index in node.admin.get("/vault/v1/indexes").ok()["indexes"].as_array().unwrap() {
        node.admin.ready_index(index["name"].as_str().unwrap());
    }
    if vault != "vault-1" {
        assert!(
            node.cli(&["audit", "--subject", "person-1"], "").ok().contains("/vault/v1/search")
        );
    }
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
    let mut of_erased = changes.iter().filter(|change| change["token_id"] == "erased");
    assert!(of_erased.all(|change| change["type"] == "token.deleted" && change["token"].is_null()));
    Mirror::default().assert_follows(admin);
    admin.get("/vault/v1/subscriptions").ok();
    admin.get("/proxies").ok();
    let provider = Provider::new("https://new.example");
    admin.put("/vault/v1/issuers/new", provider.fields("admin")).expect(201);
    admin.key(&provider.jwt(json!({}))).search(json!({})).ok();
    node.tool(&["verify", "--skip-index"]).ok();
}

#[test]
fn every_format_opens_and_compacts() {
    for ((vault, _), compacts) in itertools::iproduct!(VAULTS, [false, true]) {
        let mut node = Node::new(None, &[]);
        node.master_key = read(vault, "test-master-key.txt");
        fs::create_dir(node.path("data")).unwrap();
        for file in fs::read_dir(fixture(&format!("{vault}/data"))).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), node.path("data").join(file.file_name())).unwrap();
        }
        if compacts {
            node.tool(&["compact"]).ok();
        }
        assert_whole(&node.started(), vault);
    }
}

#[test]
fn a_backup_of_every_format_restores() {
    for (vault, _) in VAULTS {
        on_both_logs(&[], |mut node, _| {
            node.master_key = read(vault, "test-master-key.txt");
            node.tool(&["restore", &fixture(&format!("{vault}/backup"))]).ok();
            assert_whole(&node.started(), vault);
        });
    }
}

#[test]
fn a_master_key_that_a_service_wrapped_opens() {
    let (transit, folder) = (Receiver::start(), tempfile::tempdir().unwrap());
    let unwrapped =
        json!({"data": {"plaintext": read("vault-2", "service/unwrapped-test-key.txt")}});
    transit.answer(Answer::Reply("200 OK", unwrapped.to_string()));
    for path in ["backup/log.backup", "backup/audit.backup", "service/keys.backup"] {
        let name = path.split_once('/').unwrap().1;
        fs::copy(fixture(&format!("vault-2/{path}")), folder.path().join(name)).unwrap();
    }
    let token = folder.path().join("token");
    fs::write(&token, "test").unwrap();
    let uri = format!("transit+{}/test?token-file={}", transit.url, token.display());
    let mut node = Node::new(None, &[]);
    node.storage.extend(["--kms".to_owned(), uri]);
    node.master_key.clear();
    node.tool(&["restore", folder.path().to_str().unwrap()]).ok();
    assert_eq!(transit.last().json()["ciphertext"], "vault:v1:wrapped");
    assert_whole(&node.started(), "vault-2");
}
