//! Views: a team's own masks.

use serde_json::{Value, json};

use super::READS;
use crate::support::*;

const DOMAIN: &str = "{{ data.email | split: '@' | last }}";

/// A vault with a person and an SSN, and a key under the view `marketing`.
fn marketing(permissions: &[&str]) -> (Node, Http) {
    let node = Node::embedded();
    let person = json!({
        "data": {"email": "ann@example.com", "name": "Ann Lee"}, "containers": ["/pii/"],
        "mask": {"name": "{{ data.name }}"}, "object_id": "ann",
    });
    node.admin.publish(json!([created("person", person), created("ssn", ssn("587-31-9046"))])).ok();
    node.admin.define_view("marketing", json!({"token": {"domain": DOMAIN}}));
    let key =
        node.admin.application(json!({"rules": [view_rule(1, "/pii/", "marketing", permissions)]}));
    (node, key)
}

fn history(key: &Http) -> Vec<Value> {
    let events = key.get("/vault/v1/tokens/person/history").ok()["events"].take();
    events.as_array().unwrap().iter().map(|event| event["token"]["data"].clone()).collect()
}

#[test]
fn a_view_replaces_the_mask_and_a_change_holds_at_once_without_writing_a_token() {
    let (mut node, key) = marketing(&READS);
    assert_eq!(key.token("person")["data"], json!({"domain": "example.com"}));
    // A type that it does not name shows nothing, and is not found by it.
    let unnamed = key.token("ssn");
    assert_eq!([&unnamed["data"], &unnamed["last4"]], [&Value::Null; 2]);
    assert_eq!(key.find("last4:9046 OR data:9046"), [""; 0]);

    let [(_, cursor), (_, viewed)] = [&node.admin, &key].map(|it| it.changes_after("start"));
    let mask = "social_security_number={{ data | last4 }}";
    node.cli(&["view", "create", "marketing", "--mask", mask], "").ok();
    assert_eq!(key.token("ssn")["data"], "9046");
    assert_eq!(key.find("last4:9046"), ["ssn"]);
    assert_eq!(key.token("person")["data"], Value::Null);
    key.get(&format!("/vault/v1/changes?cursor={viewed}")).expect(409);
    assert_eq!(node.admin.changes_after(&cursor).0, [] as [Value; 0]);

    node.stop();
    node.remove_index();
    node.start();
    let key = key.at(&node.admin.url);
    assert_eq!(key.token("ssn")["data"], "9046");
    assert!(node.cli(&["view", "list"], "").ok().contains("last4"));
    assert_eq!(key.get("/vault/v1/views/marketing").ok()["masks"], Value::Null);
    node.cli(&["view", "drop", "marketing"], "").ok();
    assert_eq!(key.token("ssn")["data"], Value::Null);
}

#[test]
fn a_mask_that_fails_shows_nothing_and_spoils_no_page() {
    let (node, key) = marketing(&READS);
    node.admin
        .define_view("marketing", json!({"token": {"a": "x", "b": "{{ data.name | to_number }}"}}));
    let number = json!({"data": {"name": "7"}, "containers": ["/pii/"]});
    node.admin.publish(created("number", number)).ok();
    let page = key.search(json!({"query": "type:token"})).ok();
    let data = [0, 1].map(|at| page["tokens"][at]["data"].clone());
    assert_eq!(data, [json!({"a": "x", "b": 7}), Value::Null]);
}

#[test]
fn history_shows_a_state_only_if_both_it_and_the_present_are_under_the_view() {
    let (node, key) = marketing(&READS);
    node.admin.publish(updated("person", json!({"data": {"email": "ann@work.example"}}))).ok();
    assert_eq!(
        history(&key),
        [json!({"domain": "example.com"}), json!({"domain": "work.example"})]
    );
    let rules = [view_rule(1, "/pii/", "marketing", &READS), rule(2, "/", "mask", &READS)];
    let both = node.admin.application(json!({"rules": rules}));
    node.admin.publish(updated("person", json!({"containers": ["/open/"]}))).ok();
    assert_eq!(history(&both), [Value::Null, Value::Null, json!({"name": "Ann Lee"})]);
}

#[test]
fn a_writer_under_a_view_can_reach_no_other_mask_and_cannot_steer_its_own() {
    let (node, _) = marketing(&READS);
    let rules =
        [view_rule(1, "/pii/", "marketing", &TOKEN_RIGHTS), rule(2, "/", "mask", &TOKEN_RIGHTS)];
    let key = node.admin.application(json!({"rules": rules}));
    let steerable = "{{ data.email | append: data.name | slice: 0, 3 }}";
    node.admin.define_view("marketing", json!({"token": steerable}));
    for patch in [
        json!({"containers": ["/open/"]}),
        json!({"search_indexes": ["{{ data.name }}"]}),
        json!({"data": {"email": ""}}),
    ] {
        key.patch("/tokens/person", patch).expect(403);
    }
    assert_eq!(key.patch("/tokens/person", json!({"metadata": {"a": "b"}})).ok()["data"], "ann");
}

#[test]
fn defining_or_handing_out_a_view_takes_reveal() {
    let (node, _) = marketing(&READS);
    let admin = &node.admin;
    let define = |key: &Http, masks| key.put("/vault/v1/views/other", json!({"masks": masks}));
    for (container, transform, test, status) in [
        ("/pii/", "reveal", false, 403),
        ("/", "mask", false, 403),
        ("/", "reveal", true, 403),
        ("/", "reveal", false, 201),
    ] {
        let rules = [rule(1, container, transform, &READS)];
        let fields = json!({"permissions": ["view:manage"], "rules": rules, "test": test});
        define(&admin.application(fields), json!({})).expect(status);
    }
    for (masks, cause) in [
        (json!({"cards": "x"}), "masks.cards"),
        (json!({"card": "{{ data | nonsense }}"}), "filter"),
        (json!({"card": "{{ data | alias_preserve_length }}"}), "random"),
        (json!({"card": "{{ data.number | reveal_last: metadata.n }}"}), "metadata"),
    ] {
        assert!(define(admin, masks).expect(400).to_string().contains(cause), "{cause}");
    }

    let desk = |rule| json!({"name": "desk", "type": "private", "rules": [rule]});
    for (transform, status) in [("mask", 403), ("reveal", 201)] {
        let manages = json!({"permissions": READS, "containers": ["/"], "transform": transform});
        let fields = json!({"type": "management", "permissions": ["application:create"], "manages": manages});
        let viewing = desk(view_rule(1, "/", "marketing", &READS));
        admin.application(fields).post("/applications", viewing).expect(status);
    }
    admin.post("/applications", desk(view_rule(1, "/", "misspelt", &READS))).expect(400);
    let revealing = with(rule(1, "/", "reveal", &READS), json!({"view": "marketing"}));
    admin.post("/applications", desk(revealing)).expect(400);

    node.cli(&["app", "create", "ads", "--rule", "/pii/=view:marketing=token:read"], "").ok();
    let kept = node.cli(&["app", "update", "ads", "--guess-limit", "5", "--json"], "").json();
    assert_has(&kept["rules"][0], &json!({"transform": "mask", "view": "marketing"}));
}
