//! Event ids.

use serde_json::json;

use super::{numbered, producer, status, unnamed};
use crate::support::*;

#[test]
fn another_applications_id_swallows_nothing() {
    on_both_logs(&["--flush-events", "4"], |node, _| {
        let mut node = node.started();
        let mut keys = ["mask", "reveal", "reveal"].map(|it| producer(&node.admin, it)).to_vec();
        keys.push(
            node.admin.application(json!({"type": "public", "permissions": ["token:create"]})),
        );
        let create = unnamed("1001", card(VISA, 1, 2039));
        let firsts = Vec::from_iter(keys.iter().map(|key| key.publish(create.clone()).ok()));
        assert_eq!(node.admin.find("").len(), 4);

        node.admin.publish(created("flag", json!({"data": "off"}))).ok();
        for key in &keys[..3] {
            let switch_on = numbered("1002", updated("flag", json!({"data": "on"})));
            assert_eq!(status(key.publish(switch_on)), "applied");
            node.admin.publish(updated("flag", json!({"data": "off"}))).ok();
        }

        node.stop();
        node.tool(&["verify"]).ok();
        node.remove_index();
        node.start();
        for (key, first) in keys.iter().zip(firsts) {
            let again = key.at(&node.admin.url).publish(create.clone()).ok();
            let wanted = with(first["results"][0].clone(), json!({"status": "duplicate"}));
            assert_eq!(again["results"][0], wanted);
        }
    });
}

#[test]
fn an_id_with_other_content_is_a_conflict() {
    let node = Node::embedded();
    let admin = &node.admin;
    let text = r#"{"id":"1","type":"token.created","token_id":"t",
        "token":{"data":{"a":1.50,"b":"é"},"metadata":{"x":"1","y":"2"}}}"#;
    let respelt = r#"{ "token": {"metadata": {"y":"2", "x":"1"}, "data": {"b":"\u00e9", "a":1.5}},
        "token_id": "t", "type": "token.created", "id": "1" }"#;
    assert_eq!(status(admin.send("POST", "/vault/v1/events", text)), "applied");
    admin.publish(numbered("2", updated("t", json!({"data": {"a": 2}})))).ok();
    assert_eq!(status(admin.send("POST", "/vault/v1/events", respelt)), "duplicate");

    let first: serde_json::Value = serde_json::from_str(text).unwrap();
    let changed = |member: &str, value| {
        with(first.clone(), json!({"token": with(first["token"].clone(), json!({member: value}))}))
    };
    for other in [
        changed("data", json!({"a": 1.5, "b": "e"})),
        changed("metadata", json!({"x": "1"})),
        changed("tags", json!(["new"])),
        changed("object_id", json!("ann")),
        changed("data", json!(null)),
        with(first.clone(), json!({"token_id": "u"})),
        dated(first.clone(), "2020-01-01"),
        numbered("1", event("token.deleted", "t")),
        numbered("2", updated("t", json!({"data": {"a": 3}}))),
    ] {
        assert_eq!(admin.publish(other.clone()).expect(409)["errors"][0]["field"], "id", "{other}");
    }
    let (one, two) = (unnamed("3", json!({"data": 1})), unnamed("3", json!({"data": 2})));
    assert_eq!(admin.publish(json!([one, two])).expect(409)["errors"][0]["index"], 1);
    assert_eq!(status(admin.publish(json!([one, one]))), "applied duplicate");
    assert_eq!(admin.token("t")["data"]["a"], 2);
}

#[test]
fn an_erased_value_cannot_be_guessed_and_its_repeat_is_still_one() {
    let node = Node::embedded();
    for (id, erasure) in [("a", "token.deleted"), ("b", "token.history_erased")] {
        let create = |number| numbered(id, created(id, ssn(number)));
        let erase = numbered(erasure, event(erasure, id));
        node.admin.publish(json!([create("123-45-6789"), erase])).ok();
        for repeat in [create("123-45-6789"), create("999-99-9999"), erase] {
            assert_eq!(status(node.admin.publish(repeat)), "duplicate");
        }
        node.admin.publish(numbered(id, created("another", ssn("123-45-6789")))).expect(409);
        node.admin.publish(numbered(erasure, event(erasure, "another"))).expect(409);
    }
    assert_eq!(node.admin.find(""), ["b"]);
}

#[test]
fn a_limited_key_cannot_try_values_under_a_used_id() {
    let node = Node::embedded();
    let create = |id, n: u32| unnamed(id, ssn(&format!("123-{n:02}-6789")));
    for kind in ["private", "public"] {
        let key = node.admin.application(json!({"type": kind, "permissions": ["token:create"]}));
        key.publish(json!([create("1", 45), create("2", 45)])).ok();
        let refusal = key.publish(create("1", 1)).expect(409);
        assert_eq!(status(key.publish(create("1", 45))), "duplicate");
        for n in 2..100 {
            assert_eq!(key.publish(create("1", n)).expect(409), refusal);
        }
        assert_eq!(status(key.publish(create("2", 45))), "duplicate");
    }
}

#[test]
fn a_file_is_all_duplicates_under_another_key_only_if_that_sees_everything() {
    let node = Node::embedded();
    let file = node.write_file("cards.csv", format!("pan\n{VISA}\n{MASTERCARD}\n"));
    let import = |key: &Http| {
        let arguments = ["import", &file, "--map", "data.number=pan", "--api-key", key.api_key()];
        node.cli(&arguments, "").ok()
    };
    let limited = producer(&node.admin, "mask");
    assert!(import(&node.admin).starts_with("2 applied"));
    node.admin.publish(event("token.deleted", &node.admin.find("")[0])).ok();
    assert!(import(&producer(&node.admin, "reveal")).starts_with("0 applied, 2 duplicates"));
    assert!(import(&limited).starts_with("2 applied"));
    assert!(import(&limited).starts_with("0 applied, 2 duplicates"));
}
