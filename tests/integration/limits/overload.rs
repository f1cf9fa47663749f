//! Past each of a node's bounds it sheds with a 503, and serves again afterwards.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use super::capped;
use crate::support::*;

fn head(line: &str, key: &str, length: usize, more: &str) -> String {
    format!("{line} HTTP/1.1\r\nbt-api-key: {key}\r\ncontent-length: {length}\r\n{more}\r\n")
}

fn status(stream: &mut TcpStream) -> String {
    let mut start = [0; 12];
    stream.read_exact(&mut start).unwrap();
    String::from_utf8_lossy(&start[9..]).into_owned()
}

/// Starts a request of 4 MiB and sends none of it. The status is 100 once its memory is set aside.
fn announce_large_body(node: &Node, key: &str) -> (TcpStream, String) {
    let mut stream = TcpStream::connect(node.admin.address()).unwrap();
    let head = head("POST /vault/v1/events", key, 4 << 20, "expect: 100-continue\r\n");
    stream.write_all(head.as_bytes()).unwrap();
    let status = status(&mut stream);
    (stream, status)
}

#[test]
fn connections_past_the_limit_get_a_refusal() {
    let node = capped(&["--max-connections", "3"]);
    let open: Vec<_> = (0..3).map(|_| announce_large_body(&node, ADMIN_KEY)).collect();
    assert!(open.iter().all(|(_, status)| status == "100"));
    let refused = node.admin.search(json!({}));
    assert!(refused.status == 503 && refused.text.contains("--max-connections"), "{refused:?}");
    node.admin.get("/healthz").expect(200);
    drop(open);
    patiently(|| node.admin.search(json!({}))).ok();
}

#[test]
fn large_requests_are_shed_while_others_hold_the_memory_and_small_ones_are_served() {
    let nats = NatsServer::start();
    let node = Node::new(Some(&nats), &["--request-memory-mib", "64"]).started();
    let large = json!(created("large", json!({"data": "x".repeat(250_000)})));
    node.admin.publish(large.clone()).ok();
    let hold = |key: &str, wanted: &[&str]| {
        let held: Vec<_> = wanted.iter().map(|_| announce_large_body(&node, key)).collect();
        assert_eq!(held.iter().map(|(_, status)| status).collect::<Vec<_>>(), wanted);
        held
    };
    let web = json!({"name": "web", "type": "public", "permissions": ["token:create"]});
    let web = node.admin.post("/applications", web).expect(201);
    let other = node.admin.post("/vault/v1/tenants", json!({"name": "other"})).expect(201);
    // Each body takes a quarter. Strangers leave room for their tenant, and it for the others.
    let held = [
        hold(web["key"].as_str().unwrap(), &["100", "503"]),
        hold(ADMIN_KEY, &["100", "100", "503"]),
        hold(other["admin_key"].as_str().unwrap(), &["100", "503"]),
    ];

    node.admin.publish(large.clone()).expect(503);
    node.admin.get("/tokens/large").expect(503);
    let bus = Bus::connect(&nats.url);
    let reply =
        block_on(bus.client.request("tokenvault.publish", large.to_string().into())).unwrap();
    assert_eq!(reply.headers.unwrap().get("Vault-Status").unwrap().as_str(), "503");
    node.admin.publish(created("small", json!({"data": 1}))).ok();
    assert_eq!(node.admin.find("id:small"), ["small"]);
    drop(held);
    patiently(|| node.admin.get("/tokens/large")).ok();
}

#[test]
fn an_early_refusal_reaches_a_client_that_is_still_sending() {
    let node = capped(&["--rate-limit", "1"]);
    let hasty = node.admin.application(json!({"permissions": ["token:create"]}));
    let body = vec![b' '; 12 << 20];
    let send = |line: &str, key: &str, length: usize| {
        let mut stream = TcpStream::connect(node.admin.address()).unwrap();
        stream.write_all(head(line, key, length, "").as_bytes()).unwrap();
        stream.write_all(&body[..length]).unwrap();
        status(&mut stream)
    };
    assert_eq!(send("POST /vault/v1/events", "wrong", body.len()), "401");
    assert_eq!(send("POST /unknown", "wrong", body.len()), "404");
    assert_eq!(send("POST /healthz", "wrong", body.len()), "405");
    assert_eq!(send("POST /vault/v1/events", hasty.api_key(), body.len()), "413");
    wait_until("the rate limit", || send("POST /tokens", hasty.api_key(), body.len()) == "429");
}
