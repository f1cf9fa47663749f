//! Applications, their keys, and what a manager may hand out.

use serde_json::{Value, json};

use super::{READS, path_of};
use crate::support::*;

#[test]
fn changes_to_keys_and_rights_take_effect_on_a_second_node() {
    let nats = NatsServer::start();
    let (first, second) = (Node::on(&nats), Node::on(&nats));
    let app = first.admin.application(json!({"permissions": ["token:read"]}));
    let path = path_of(&app);
    // No position is passed on: the second node has to learn of each change by itself.
    let becomes = |key: &str, status| {
        wait_until("the second node to follow", || {
            second.admin.key(key).get("/tokens").status == status
        });
    };
    becomes(app.api_key(), 200);
    let added = first.admin.post(&format!("{path}/keys"), json!({})).expect(201);
    becomes(added["key"].as_str().unwrap(), 200);

    let key_path = format!("{path}/keys/{}", added["id"].as_str().unwrap());
    let listed = json!({"id": added["id"], "created_at": added["created_at"]});
    let shown = second.admin.get(&key_path).ok();
    assert_eq!(shown, with(listed, json!({"last_used": shown["last_used"].as_str().unwrap()})));
    first.admin.delete(&key_path).expect(204);
    becomes(added["key"].as_str().unwrap(), 401);
    second.admin.get(&key_path).expect(404);
    second.admin.key(app.api_key()).get("/tokens").ok();

    let rotated = first.admin.post(&format!("{path}/regenerate"), json!({})).ok();
    let rotated = rotated["key"].as_str().unwrap();
    becomes(app.api_key(), 401);
    becomes(rotated, 200);
    first.admin.put(&path, json!({"name": "app", "permissions": ["token:create"]})).ok();
    becomes(rotated, 403);
    // A write is decided at the log's end, so it does not have even a moment's grace.
    first.admin.delete(&path).expect(204);
    second.admin.key(rotated).post("/tokens", ssn("123-45-6789")).expect(401);
}

#[test]
fn a_manager_neither_hands_out_nor_takes_over_more_than_it_manages() {
    let node = Node::embedded();
    let manage = ["create", "read", "update", "delete"].map(|verb| format!("application:{verb}"));
    let managing = |container: &str, transform: &str, permissions: &[&str]| {
        let manages =
            json!({"containers": [container], "transform": transform, "permissions": permissions});
        json!({"type": "management", "permissions": manage, "manages": manages})
    };
    let ruled = |container, transform, permission| {
        let rule = rule(1, container, transform, &[permission]);
        json!({"type": "private", "rules": [rule]})
    };
    let named = |rights: &Value| with(rights.clone(), json!({"name": "app"}));
    let manager = node.admin.application(managing("/pci/", "mask", &READS));

    let within =
        [ruled("/pci/high/", "mask", "token:read"), managing("/pci/eu/", "redact", &READS)];
    let [private, management] = within.map(|rights| path_of(&manager.application(rights)));
    let mut stronger = vec![path_of(&node.admin)];
    for beyond in [
        ruled("/pci/", "reveal", "token:read"),
        ruled("/pci/", "mask", "token:delete"),
        ruled("/pci-old/", "mask", "token:read"),
        ruled("/", "redact", "token:read"),
        json!({"type": "private", "permissions": ["token:read"]}),
        json!({"type": "management", "permissions": ["audit:read"]}),
        managing("/", "mask", &READS),
        managing("/pci/", "reveal", &READS),
        managing("/pci/", "mask", &["token:update"]),
    ] {
        manager.post("/applications", named(&beyond)).expect(403);
        let own = if beyond["type"] == "private" { &private } else { &management };
        manager.put(own, named(&beyond)).expect(403);
        stronger.push(path_of(&node.admin.application(beyond)));
    }
    manager.put(&path_of(&manager), named(&managing("/", "reveal", &READS))).expect(403);

    for path in stronger {
        let before = node.admin.get(&path).ok();
        let key = format!("/keys/{}", before["keys"][0]["id"].as_str().unwrap());
        let weaker = named(&ruled("/pci/", "mask", "token:read")).to_string();
        for (method, rest) in [
            ("POST", "/keys"),
            ("POST", "/regenerate"),
            ("PUT", ""),
            ("DELETE", &key),
            ("DELETE", ""),
        ] {
            let body = if method == "PUT" { &*weaker } else { "" };
            manager.send(method, &format!("{path}{rest}"), body).expect(403);
        }
        assert_eq!(node.admin.get(&path).ok(), before);
    }

    let inherited = manager.application(json!({"type": "management", "permissions": manage}));
    inherited.post("/applications", named(&ruled("/pii/", "mask", "token:read"))).expect(403);

    let once = manager.header("bt-idempotency-key", "again");
    let repeat = || once.post("/applications", named(&ruled("/pci/", "mask", "token:read")));
    assert_eq!(repeat().expect(201), repeat().expect(201));
    node.admin.put(&path_of(&manager), named(&managing("/pii/", "mask", &READS))).ok();
    repeat().expect(403);
}

#[test]
fn an_application_with_rights_that_cannot_be_kept_is_refused() {
    let node = Node::embedded();
    let good = rule(1, "/", "mask", &READS);
    let condition =
        json!({"conditions": [{"attribute": "id", "operator": "equals", "value": "a"}]});
    for (fields, field) in [
        (json!({}), "permissions"),
        (json!({"type": "public", "permissions": READS}), "permissions"),
        (json!({"type": "management", "rules": [good]}), "rules"),
        (json!({"permissions": ["application:read"]}), "permissions"),
        (json!({"rules": [good, good]}), "rules"),
        (json!({"rules": [rule(1, "pci", "mask", &READS)]}), "rules[0].container"),
        (json!({"rules": [with(good.clone(), condition)]}), "rules[0].conditions"),
        (json!({"permissions": READS, "expires_at": "2020-01-01"}), "expires_at"),
    ] {
        let request = with(json!({"name": "app", "type": "private"}), fields);
        let refused = node.admin.post("/applications", request).expect(400);
        assert!(refused["errors"][field].is_array(), "{field}: {refused}");
    }
    assert_eq!(each(&node.admin.get("/applications").ok()["data"], "name"), ["admin"]);
}
