//! Publishing by a request on NATS.

use base64::prelude::*;
use serde_json::{Value, json};

use super::{producer, typed_events};
use crate::support::*;

#[test]
fn requests_are_shared_among_nodes_and_answered_like_http() {
    let nats = NatsServer::start();
    let (nodes, bus) = ([Node::on(&nats), Node::on(&nats)], Bus::connect(&nats.url));
    let ask = |key: &str, body: Value| {
        let mut headers = async_nats::HeaderMap::new();
        headers.insert("Authorization", format!("Bearer {key}"));
        let body = body.to_string().into();
        let reply =
            block_on(bus.client.request_with_headers("tokenvault.publish", headers, body)).unwrap();
        let status = reply.headers.unwrap().get("Vault-Status").unwrap().to_string();
        (status, serde_json::from_slice::<Value>(&reply.payload).unwrap())
    };
    let commits = |node: &Node| node.admin.metric("tokenvault_commit_events_count");
    let commits_before = nodes.each_ref().map(commits);
    for n in 0..40 {
        let (status, reply) = ask(ADMIN_KEY, created(&format!("t{n}"), json!({"data": n})));
        assert_eq!((status.as_str(), &reply["results"][0]["status"]), ("200", &json!("applied")));
    }
    for (node, before) in nodes.iter().zip(commits_before) {
        assert!(commits(node) > before, "each node takes some");
    }
    let bad = json!([
        created("new", json!({"data": 1})),
        created("t1", json!({"data": 1})),
        created("x", ssn("1"))
    ]);
    assert_eq!(
        ask(ADMIN_KEY, bad.clone()),
        ("409".to_owned(), nodes[0].admin.publish(bad).expect(409))
    );
    assert_eq!(ask("wrong", json!([])).0, "401");
    let reader = nodes[0].admin.application(json!({"permissions": ["token:read"]}));
    wait_until("both nodes to know the key", || {
        ask(reader.api_key(), created("r", json!({"data": 1}))).0 == "403"
    });

    let log_end = || bus.info("tokenvault_log").state.last_sequence;
    let before = log_end();
    block_on(bus.client.publish_with_reply("tokenvault.publish", "tokenvault.log", "[]".into()))
        .unwrap();
    for _ in 0..10 {
        ask(ADMIN_KEY, json!([]));
    }
    assert_eq!(log_end(), before, "a reply is never sent into the vault's own streams");
}

#[test]
fn a_call_that_is_too_large_for_nats_is_not_worth_repeating() {
    let nats = NatsServer::with("max_payload: 64KB");
    let producer = producer(&nats.url, ADMIN_KEY);
    let large = typed_events(json!([created("large", json!({"data": "x".repeat(100_000)}))]));
    let inbox_key = BASE64_STANDARD.encode([9; 32]);
    for error in [
        block_on(producer.request(&large)).err().unwrap(),
        block_on(producer.enqueue(&inbox_key, &large)).unwrap_err(),
    ] {
        assert!(!error.is_transient() && error.to_string().contains("payload"), "{error}");
    }
}
