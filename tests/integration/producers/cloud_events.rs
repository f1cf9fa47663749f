//! CloudEvents over NATS, and those that are refused. `tests/generated` sends them with their SDKs.

use async_nats::HeaderMap;
use serde_json::{Value, json};

use super::inbox::{sealed, wait_for_empty_inbox};
use super::inbox_key;
use crate::support::*;

fn cloud_event(id: &str, more: Value) -> Value {
    let event = json!({"specversion": "1.0", "id": id, "source": "/shop", "type": "com.example.token.created", "subject": id, "data": {"data": 1}});
    with(event, more)
}

#[test]
fn both_subjects_take_them() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let headers = |pairs: &[(&str, &str)]| {
        let mut headers = HeaderMap::new();
        headers.insert("Authorization", ADMIN_KEY);
        pairs.iter().for_each(|(name, value)| headers.insert(*name, *value));
        headers
    };
    let binary = [
        ("ce-specversion", "1.0"),
        ("ce-id", "1"),
        ("ce-source", "/shop"),
        ("CE-Type", "token.created"),
        ("ce-subject", "bin%C3%A4r"),
    ];
    for (pairs, body) in
        [(&[][..], cloud_event("structured", json!({}))), (&binary, json!({"data": 1}))]
    {
        block_on(bus.client.request_with_headers(
            "tokenvault.publish",
            headers(pairs),
            body.to_string().into(),
        ))
        .unwrap();
    }
    let boxed = |id| sealed(&inbox_key(&node), ADMIN_KEY, json!([cloud_event(id, json!({}))]));
    block_on(bus.client.request_with_headers(
        "tokenvault.inbox",
        headers(&binary),
        boxed("refused").into(),
    ))
    .unwrap();
    bus.store("tokenvault.inbox", boxed("boxed"));
    wait_for_empty_inbox(&bus);
    assert_eq!(node.admin.find(""), ["boxed", "binär", "structured"]);
    assert!(node.admin.get("/vault/v1/rejected").text.contains("put the whole event in the box"));
}

#[test]
fn its_attributes_are_an_events_fields() {
    let admin = &Node::embedded();
    let send = |id, more| admin.admin.publish(cloud_event(id, more));
    let made =
        send("a", json!({"time": "2026-05-01T10:00:00.123456789+02:00", "traceparent": "00-1"}))
            .ok();
    assert!(
        admin.admin.token("a")["created_at"]
            .as_str()
            .unwrap()
            .starts_with("2026-05-01T08:00:00.123")
    );
    assert_eq!(
        send("a", json!({"source": "/other", "subject": "b"})).ok()["results"][0]["status"],
        "applied"
    );
    let archive = |revision: &Value| json!({"type": "token.archived", "subject": "a", "data": {}, "ifrevision": revision.to_string()});
    send("2", archive(&json!(1))).expect(409);
    send("2", archive(&made["results"][0]["revision"])).ok();
    for (more, cause) in [
        (json!({"specversion": "0.3"}), "must be 1.0"),
        (json!({"source": ""}), "source"),
        (json!({"type": "mytoken.created"}), "type"),
        (json!({"if_revision": 1}), "ifrevision"),
        (json!({"data_base64": "e30="}), "beside data"),
    ] {
        assert!(send("c", more).expect(400).to_string().contains(cause), "{cause}");
    }
    admin.admin.publish(created("plain", json!({"data": {"specversion": 1}}))).ok();
}
