//! The walls between tenants, and between a tenant and its test twin.

use serde_json::json;

use super::path_of;
use crate::support::*;

#[test]
fn nothing_crosses_tenants_or_reaches_a_test_twin() {
    let node = Node::embedded();
    let all = ["token:create", "token:read", "token:search"];
    let twin = node.admin.application(
        json!({"name": "shop", "test": true, "rules": [rule(1, "/", "reveal", &all)]}),
    );
    let clients = [node.admin.clone(), node.admin.tenant("acme", json!({})), twin];
    let mut fingerprints: Vec<String> = Vec::new();
    for client in &clients {
        let once = client.header("bt-idempotency-key", "same");
        let request = json!({"id": "same", "deduplicate_token": true});
        let made = once.post("/tokens", with(ssn("123-45-6789"), request)).expect(201);
        assert_eq!(made["_extras"]["deduplicated"], false);
        let event = with(created("other", ssn("123-45-6789")), json!({"id": "same"}));
        assert_eq!(client.publish(event).ok()["results"][0]["status"], "applied");
        assert_eq!(client.find("data:6789"), ["other", "same"]);
        for foreign in &fingerprints {
            assert_eq!(client.find(&format!("fingerprint:{foreign}")), [""; 0]);
        }
        fingerprints.push(made["fingerprint"].as_str().unwrap().to_owned());
    }
    let cursor = clients[0].search(json!({"limit": 1})).ok()["next"].take();
    clients[0].search(json!({"cursor": cursor})).ok();
    clients[1].search(json!({"cursor": cursor})).expect(400);
    clients[0].delete("/tokens/same").expect(204);
    assert_eq!(clients.map(|client| client.find("id:same").len()), [0, 1, 1]);
}

#[test]
fn only_an_operator_creates_tenants() {
    let node = Node::embedded();
    let acme = node.admin.tenant("acme", json!({}));
    let operator = json!({"name": "ops", "type": "management", "permissions": ["vault:operate"]});
    acme.post("/applications", operator.clone()).expect(403);
    let raised = json!({"name": "admin", "permissions": ["application:update", "vault:operate"]});
    acme.put(&path_of(&acme), raised).expect(403);
    acme.post("/vault/v1/tenants", json!({"name": "own"})).expect(403);

    let operator = node.admin.application(operator);
    for (name, status) in [("beta", 201), ("acme", 409), ("Testbeta", 400), ("a b", 400)] {
        operator.post("/vault/v1/tenants", json!({"name": name})).expect(status);
    }
    let names = |client: &Http| each(&client.get("/vault/v1/tenants").ok()["tenants"], "name");
    assert_eq!(names(&operator), ["default", "acme", "beta"]);
    assert_eq!(names(&acme), ["acme"]);
}

#[test]
fn a_test_profile_manages_nothing_in_the_live_tenant() {
    let node = Node::embedded();
    let permissions = ["application:create", "audit:read", "token:search"];
    let rights = json!({"name": "shop", "test": true, "type": "admin", "permissions": permissions});
    let profile = node.admin.application(rights);
    let live = json!({"name": "live", "type": "private", "permissions": ["token:search"]});
    profile.post("/applications", live).expect(403);
    profile.get("/vault/v1/audit").expect(403);
    profile.search(json!({})).ok();
}
