//! What each event does to a token.

use serde_json::{Value, json};

use super::{object_deleted, object_expires};
use crate::support::*;

#[test]
fn each_event_has_its_effect_and_its_place_in_the_history() {
    let node = Node::embedded();
    let token = json!({
        "data": {"a": 1, "b": {"c": 2}}, "metadata": {"plan": "gold", "team": "red"},
        "tags": ["x", "y"], "collection": "people", "object_id": "ann", "expires_at": "2999-01-01",
    });
    let patch =
        json!({"data": {"a": null, "b": {"d": 3}}, "metadata": {"plan": null}, "tags": ["z"]});
    let steps = [
        (
            dated(created("tok", token), "2021-01-01T01:00:00+01:00"),
            json!({
                "type": "token", "strategy": "randomized", "containers": ["/general/high/"],
                "status": "active", "created_at": "2021-01-01T00:00:00Z", "modified_at": null,
            }),
        ),
        (
            dated(updated("tok", patch), "2021-01-02"),
            json!({
                "data": {"b": {"c": 2, "d": 3}}, "metadata": {"team": "red"}, "tags": ["z"],
                "created_at": "2021-01-01T00:00:00Z", "modified_at": "2021-01-02T00:00:00Z",
            }),
        ),
        (
            dated(event("token.archived", "tok"), "2021-01-03"),
            json!({
                "status": "archived", "archived_at": "2021-01-03T00:00:00Z",
                "modified_at": "2021-01-03T00:00:00Z",
            }),
        ),
        (
            dated(event("token.archived", "tok"), "2021-01-04"),
            json!({"archived_at": "2021-01-03T00:00:00Z"}),
        ),
        (
            dated(updated("tok", json!({"tags": null})), "2021-01-05"),
            json!({"status": "archived", "tags": []}),
        ),
        (
            dated(event("token.restored", "tok"), "2021-01-06"),
            json!({
                "status": "active", "archived_at": null, "expires_at": "2999-01-01T00:00:00Z",
                "modified_at": "2021-01-06T00:00:00Z",
            }),
        ),
        (
            object_expires("ann", json!("2022-01-01")),
            json!({
                "status": "archived", "effective_expires_at": "2022-01-01T00:00:00Z",
                "modified_at": "2021-01-06T00:00:00Z",
            }),
        ),
        (
            object_expires("ann", Value::Null),
            json!({"status": "active", "effective_expires_at": "2999-01-01T00:00:00Z"}),
        ),
    ];
    let mut past = Vec::new();
    for (event, wanted) in steps {
        let position = node.admin.publish(event.clone()).ok()["position"].take();
        let token = node.admin.token("tok");
        assert_has(&token, &wanted);
        past.push(json!({"type": event["type"], "position": position, "token": token}));
    }
    let history = node.admin.get("/vault/v1/tokens/tok/history").ok()["events"].take();
    assert_eq!(history.as_array().unwrap().len(), past.len());
    past.iter().enumerate().for_each(|(at, wanted)| assert_has(&history[at], wanted));
    assert_eq!(history[1]["occurred_at"], "2021-01-02T00:00:00Z");

    node.admin.publish(event("token.deleted", "tok")).ok();
    for path in ["/vault/v1/tokens/tok", "/vault/v1/tokens/tok/history", "/tokens/tok"] {
        node.admin.get(path).expect(404);
    }
    assert_eq!(node.admin.find("status:active OR status:archived"), [""; 0]);
    node.admin.publish(created("tok", json!({"data": 1, "expires_at": "2001-01-01"}))).ok();
    assert_has(&node.admin.token("tok"), &json!({"status": "archived", "collection": "default"}));
    let history = node.admin.get("/vault/v1/tokens/tok/history").ok();
    assert_eq!(each(&history["events"], "type"), ["token.created"]);
}

#[test]
fn equal_pci_values_share_an_id_until_the_last_object_goes() {
    let node = Node::embedded();
    for id in ["pci", "pci_oneway"] {
        let record = |object: &str, more: Value| {
            let token = json!({"data": "same", "strategy": id, "collection": "people", "object_id": object});
            created(id, with(token, more))
        };
        node.admin.publish(json!([record("ann", json!({})), record("bob", json!({}))])).ok();
        for conflict in [
            record("bob", json!({})),
            record("eve", json!({"data": "other"})),
            record("eve", json!({"scope": "other"})),
            record("eve", json!({"strategy": "randomized"})),
        ] {
            node.admin.publish(conflict).expect(409);
        }
        node.admin.publish(object_expires("ann", json!("2020-01-01"))).ok();
        let data = (id == "pci").then_some("same");
        assert_has(&node.admin.token(id), &json!({"status": "active", "data": data}));

        node.admin.publish(dated(event("token.archived", id), "2021-01-01")).ok();
        let records = node.admin.token(id)["records"].take();
        assert_eq!(each(&records, "object_id"), ["ann", "bob"]);
        assert_eq!(each(&records, "archived_at"), ["2021-01-01T00:00:00Z"; 2]);

        node.admin.publish(object_deleted("ann")).ok();
        assert_has(&node.admin.token(id), &json!({"object_id": "bob", "records": null}));
        node.admin.publish(object_deleted("bob")).ok();
        node.admin.get(&format!("/vault/v1/tokens/{id}")).expect(404);
        node.admin.publish(object_deleted("bob")).expect(404);
    }
}

#[test]
fn new_data_gets_new_indexes_mask_and_fingerprint() {
    let node = Node::embedded();
    let gift = json!({
        "type": "gift_card", "data": {"number": "123456789", "pin": "4321"},
        "search_indexes": ["{{ data.number }}"],
    });
    node.admin.publish(created("gift", gift)).ok();
    let masked = node.admin.application(json!({"permissions": ["token:read"]}));
    let before = masked.token("gift");
    assert_has(&before, &json!({"data": {"number": "XXXXX6789"}, "containers": ["/pci/high/"]}));

    node.admin.publish(updated("gift", json!({"data": {"number": "987654320"}}))).ok();
    let after = masked.token("gift");
    assert_eq!(after["data"], json!({"number": "XXXXX4320"}));
    assert_ne!(after["fingerprint"], before["fingerprint"]);
    assert_eq!(node.admin.find("data:987654320 AND last4:4320"), ["gift"]);
    let old = format!("data:123456789 OR last4:6789 OR fingerprint:{}", before["fingerprint"]);
    assert_eq!(node.admin.find(&old), [""; 0]);
    let history = masked.get("/vault/v1/tokens/gift/history").ok();
    assert_eq!(history["events"][0]["token"], before);
}

#[test]
fn a_path_that_is_not_utf8_names_no_token() {
    let node = Node::embedded();
    node.admin.publish(json!([created("a\u{fffd}", json!({"data": 1}))])).ok();
    node.admin.get("/vault/v1/tokens/a%EF%BF%BD").ok();
    let refusal = node.admin.get("/vault/v1/tokens/a%FF").expect(400);
    assert_eq!(refusal["detail"], "path: is not UTF-8");
}

#[test]
fn a_history_has_each_event_of_a_commit_and_its_last_needs_no_log() {
    let mut nats = NatsServer::start();
    let mut node = Node::on(&nats);
    let token = || json!({"data": 1});
    let events = [
        dated(created("once", token()), "2021-01-01"),
        created("twice", token()),
        event("token.archived", "twice"),
    ];
    node.admin.publish(json!(events)).ok();
    node.restart();
    let history = |id| node.admin.get(&format!("/vault/v1/tokens/{id}/history?transform=mask"));
    assert_eq!(each(&history("twice").ok()["events"], "type"), ["token.created", "token.archived"]);
    nats.kill();
    let wanted = json!({"type": "token.created", "occurred_at": "2021-01-01T00:00:00Z"});
    assert_has(&history("once").ok()["events"][0], &wanted);
    assert_eq!(history("twice").status, 503);
}
