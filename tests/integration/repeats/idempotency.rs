//! `BT-IDEMPOTENCY-KEY` with the same body, and with another.

use serde_json::json;

use crate::support::*;

type Body<'a> = &'a dyn Fn(&str) -> serde_json::Value;

#[test]
fn a_key_with_another_body_is_a_conflict_on_every_route() {
    let receiver = Receiver::start();
    let node = Node::new(None, &receiver.flags()).started();
    let admin = node.admin.header("content-type", "application/merge-patch+json");
    let made = |path, body| {
        format!("{path}/{}", admin.post(path, body).expect(201)["id"].as_str().unwrap())
    };
    let token = |name: &str| json!({"type": "token", "data": {"name": name}});
    let application =
        |name: &str| json!({"name": name, "type": "private", "permissions": ["token:read"]});
    let proxy = |name: &str| json!({"name": name, "destination_url": receiver.url});
    let webhook =
        |name: &str| json!({"name": name, "url": receiver.url, "events": ["token.created"]});
    let tokenize = |name: &str| json!({"a": [name], "b": token("b")});
    let routes: [(&str, String, Body); 10] = [
        ("POST", "/tokens".into(), &token),
        ("PATCH", made("/tokens", token("old")), &token),
        ("POST", "/tokenize".into(), &tokenize),
        ("POST", "/applications".into(), &application),
        ("PUT", made("/applications", application("old")), &application),
        ("POST", "/proxies".into(), &proxy),
        ("PUT", made("/proxies", proxy("old")), &proxy),
        ("PATCH", made("/proxies", proxy("old")), &proxy),
        ("POST", "/webhooks".into(), &webhook),
        ("PUT", made("/webhooks", webhook("old")), &webhook),
    ];
    let keyed = admin.header("bt-idempotency-key", "k");
    for (method, path, body) in routes {
        let first = keyed.send(method, &path, body("one").to_string());
        assert!(first.status < 300, "{method} {path}: {}", first.text);
        let refused = keyed.send(method, &path, body("two").to_string());
        assert!(refused.text.contains("BT-IDEMPOTENCY-KEY"), "{method} {path}: {}", refused.text);
        refused.expect(409);
        let again = keyed.send(method, &path, format!("{:#}", body("one")));
        assert_eq!((again.status, again.json), (first.status, first.json), "{method} {path}");
    }
    keyed.post("/tokenize", json!({"c": ["one"], "b": token("b")})).expect(409);
}

#[test]
fn a_limited_key_cannot_try_values_under_a_used_key() {
    let node = Node::embedded();
    let checkout = node.admin.application(json!({"permissions": ["token:create"]}));
    let keyed = checkout.header("bt-idempotency-key", "k");
    let save = |n: u32| keyed.post("/tokens", ssn(&format!("123-{n:02}-6789")));
    let first = save(45).expect(201);
    let refusal = save(1).expect(409);
    assert_eq!(save(45).expect(201), first);
    (2..100).for_each(|n| assert_eq!(save(n).expect(409), refusal));
}
