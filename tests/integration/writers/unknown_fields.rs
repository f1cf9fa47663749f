//! A field or a parameter is obeyed or refused.

use serde_json::{Value, json};

use crate::support::*;

fn desk(more: Value) -> Value {
    with(json!({"name": "desk", "type": "private", "permissions": ["token:read"]}), more)
}

#[track_caller]
fn assert_names(reply: Reply, name: &str) {
    assert!(reply.status == 400 && reply.text.contains(name), "wanted {name}: {reply:?}");
}

#[test]
fn our_own_routes_and_those_that_grant_rights_refuse_what_they_do_not_know() {
    let receiver = Receiver::start();
    let node = Node::new(None, &receiver.flags()).started();
    let proxy = node.admin.post("/proxies", json!({"name": "n", "destination_url": receiver.url}));
    let proxy = format!("/proxies/{}", proxy.expect(201)["id"].as_str().unwrap());
    let document = node.admin.get("/openapi.json").ok();
    let grants = ["/applications", "/proxies", "/webhooks", "/sessions", "/api/pvlt/1.0/ctl/iam"];
    let mut checked = 0;
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let is_grant = method != "get" && grants.iter().any(|start| path.starts_with(start));
            if !is_grant && !path.starts_with("/vault/v1") {
                continue;
            }
            let path = path.replace("/proxies/{id}", &proxy).replace(['{', '}'], "");
            let method = method.to_uppercase();
            let admin = node.admin.header("content-type", "application/merge-patch+json");
            assert_names(admin.send(&method, &format!("{path}?weekdays=1"), "{}"), "weekdays");
            // A route that needs no key reads no body.
            if path.ends_with("/openapi.json") {
                continue;
            }
            let content = operation["requestBody"]["content"].as_object();
            let example = content.and_then(|it| it.values().next()).map(|it| it["example"].clone());
            let body = match example.unwrap_or(json!({})) {
                Value::String(toml) => format!("weekdays = true\n{toml}"),
                object => with(object, json!({"weekdays": true})).to_string(),
            };
            assert_names(admin.send(&method, &path, body), "weekdays");
            checked += 1;
        }
    }
    assert!(checked > 45, "{checked}");
    assert_names(node.admin.get("/vault/v1/audit?token=a&token=b"), "twice");
    for path in ["audit?token=", "tokens/a?as_of=", "tokens/a?transform="] {
        assert_names(node.admin.get(&format!("/vault/v1/{path}")), "is empty");
    }
    node.admin.get("/vault/v1/changes?cursor=").ok();
}

#[test]
fn an_application_takes_no_restriction_that_it_would_not_keep() {
    let node = Node::embedded();
    let admin = &node.admin;
    let restricted = with(rule(1, "/", "mask", &["token:read"]), json!({"weekdays": true}));
    assert_names(admin.post("/applications", desk(json!({"rules": [restricted]}))), "weekdays");
    let ceiling = json!({"permissions": [], "containers": [], "transform": "mask"});
    assert_names(admin.post("/applications", desk(json!({"manages": ceiling}))), "manages");
    let made = admin.post("/applications", desk(json!({"create_key": false}))).expect(201);
    let path = format!("/applications/{}", made["id"].as_str().unwrap());
    assert_names(
        admin.post(&format!("{path}/keys"), json!({"expires_at": "2020-01-01"})),
        "expires_at",
    );
    assert_names(admin.put(&path, desk(json!({"type": "public"}))), "type");

    let read = admin.get(&path).ok();
    assert_names(admin.put(&path, with(read.clone(), json!({"keys": [{}]}))), "keys");
    assert_eq!(admin.put(&path, with(read, json!({"name": "office"}))).ok()["name"], "office");
}

#[test]
fn a_vendors_token_keeps_its_owner_and_refuses_a_restriction_that_would_not_hold() {
    let node = Node::embedded();
    let admin = &node.admin;
    let owned = with(
        card(VISA, 1, 2039),
        json!({"object_id": "customer-9", "collection": "people", "tags": ["new"]}),
    );
    let made = admin.post("/tokens", owned.clone()).expect(201);
    assert_has(&made, &json!({"object_id": "customer-9", "collection": "people"}));
    admin.post("/tokenize", json!({"card": owned})).ok();
    assert_eq!(admin.find("object_id:customer-9 AND collection:people AND tag:new").len(), 2);

    let save = |more| admin.post("/tokens", with(ssn("123-45-6789"), more));
    save(json!({"privacy": {"restriction_policy": "mask"}})).expect(201);
    save(json!({"privacy": {"classification": "pii"}, "containers": ["/pii/low/"]})).expect(201);
    for (more, name) in [
        (json!({"privacy": {"restriction_policy": "redact"}}), "restriction_policy"),
        (json!({"privacy": {"impact_level": "high"}, "containers": ["/pii/low/"]}), "privacy"),
        (json!({"owner_merchant_id": "m"}), "owner_merchant_id"),
        (json!({"container": "/hr/"}), "container"),
        (json!({"strategy": "pci_oneway"}), "strategy"),
    ] {
        assert_names(save(more), name);
    }
    let path = format!("/tokens/{}", made["id"].as_str().unwrap());
    assert_names(admin.patch(&path, json!({"privacy": {"impact_level": "low"}})), "privacy");
    assert_names(admin.patch(&path, json!({"id": "another"})), "id");
}

#[test]
fn the_test_twin_is_chosen_by_a_field_that_never_changes() {
    let node = Node::embedded();
    let admin = &node.admin;
    admin.publish(created("real", json!({"data": 1}))).ok();
    node.cli(&["app", "create", "TESTIMONIALS", "--permission", "token:read"], "")
        .fails_with("test");
    for (name, flag, is_test) in
        [("TESTIMONIALS", "--test=false", false), ("staging", "--test", true)]
    {
        let made = node
            .cli(&["app", "create", name, flag, "--permission", "token:read", "--json"], "")
            .json();
        let path = format!("/applications/{}", made["id"].as_str().unwrap());
        assert_names(admin.put(&path, desk(json!({"test": !is_test}))), "test");
        assert_names(admin.put(&path, desk(json!({"name": "TEST2"}))), "test");
        for fields in [json!({"name": name}), json!({"name": "TEST2", "test": is_test}), json!({})]
        {
            assert_eq!(admin.put(&path, desk(fields)).ok()["test"], is_test);
            let read = admin.key(made["key"].as_str().unwrap()).get("/vault/v1/tokens/real");
            read.expect(if is_test { 404 } else { 200 });
        }
    }
    let set_user = |more: &str| {
        let document = format!("[users.TESTER]\nrole = \"r\"\n{more}\n[roles.r]");
        admin.send("POST", "/api/pvlt/1.0/ctl/iam/conf", document)
    };
    assert_names(set_user(""), "test");
    set_user("test = true").ok();
    set_user("").ok();
    assert_names(set_user("test = false"), "cannot change");
}

#[test]
fn a_header_that_would_guard_a_write_is_obeyed_or_refused() {
    let node = Node::embedded();
    let new = created("1", json!({"data": 1}));
    for name in [
        "BT-IDEMPOTENCY-KEY",
        "Idempotency-Key",
        "Nats-Msg-Id",
        "If-None-Match",
        "If-Unmodified-Since",
    ] {
        assert!(
            node.admin
                .header(name, "*")
                .publish(new.clone())
                .expect(400)
                .to_string()
                .contains(name)
        );
    }
    let today = &dividing_time()[..10];
    let trail = node.admin.get(&format!("/vault/v1/audit?until={today}")).ok();
    assert!(trail["entries"].as_array().unwrap().len() >= 5);
}
