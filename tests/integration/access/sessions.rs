//! Sessions: short-lived keys for a visitor's browser.

use serde_json::{Value, json};

use super::{READS, path_of};
use crate::support::*;

const SESSIONS: &str = "/vault/v1/sessions";

fn owned(number: &str, owner: &str) -> Value {
    with(card(number, 1, 2039), json!({"object_id": owner, "collection": "customers"}))
}

/// Stores a card each for Ann and Bob, and gives a server's key.
fn shop(admin: &Http) -> Http {
    admin
        .publish(json!([
            created("anns", owned(VISA, "ann")),
            created("bobs", owned(MASTERCARD, "bob"))
        ]))
        .ok();
    admin.application(json!({"rules": [rule(1, "/pci/", "reveal", &TOKEN_RIGHTS)]}))
}

fn all_of(person: &str) -> Value {
    json!({"rules": [rule(1, "/pci/", "reveal", &TOKEN_RIGHTS)], "object_id": person})
}

fn condition(priority: u32, transform: &str, [attribute, operator, value]: [&str; 3]) -> Value {
    let conditions = [json!({"attribute": attribute, "operator": operator, "value": value})];
    json!({"priority": priority, "transform": transform, "permissions": READS, "conditions": conditions})
}

#[test]
fn a_session_works_on_any_node_at_once_and_is_audited_with_its_own_id() {
    on_both_logs(&[], |node, nats| {
        let node = node.started();
        let (server, second) = (shop(&node.admin), node.second(nats, &[]).started());
        let mut made = Value::Null;
        for _ in 0..10 {
            made = server.post(SESSIONS, all_of("ann")).expect(201);
            let session = second.admin.key(made["session_key"].as_str().unwrap());
            assert_eq!(session.token("anns")["data"]["number"], VISA);
        }
        let trail = second.admin.get("/vault/v1/audit?revealed=true&order=newest").ok();
        let wanted =
            json!({"application": "app", "session_id": made["id"], "revealed_ids": ["anns"]});
        assert_has(&trail["entries"][0], &wanted);
    });
}

#[test]
fn with_an_object_id_it_reaches_that_person_and_what_it_creates_is_theirs() {
    let node = Node::embedded();
    let (admin, server) = (&node.admin, shop(&node.admin));
    let ann = server.session(all_of("ann"));
    assert_eq!(ann.find(""), ["anns"]);
    ann.get("/tokens/bobs").expect(403);
    ann.delete("/tokens/bobs").expect(403);
    ann.patch("/tokens/anns", json!({"object_id": "bob"})).expect(403);
    ann.post("/tokens", owned(VISA, "bob")).expect(403);
    // Bob's card is no duplicate of hers, and his idempotency key is not hers.
    let bobs_number = with(card(MASTERCARD, 1, 2039), json!({"deduplicate_token": true}));
    let create =
        |key: &Http| key.header("bt-idempotency-key", "1").post("/tokens", bobs_number.clone());
    assert_eq!(create(&server.session(all_of("bob"))).expect(201)["id"], "bobs");
    assert_has(&create(&ann).expect(201), &json!({"object_id": "ann", "collection": "customers"}));

    // An employee with her id is someone else.
    let namesake = with(owned(VISA, "ann"), json!({"collection": "staff"}));
    admin.publish(created("namesakes", namesake)).ok();
    ann.get("/tokens/namesakes").expect(403);
    assert_eq!(ann.find("").len(), 2);
    server.post(SESSIONS, all_of("ann")).expect(409);
    assert_eq!(
        server.session(with(all_of("ann"), json!({"collection": "staff"}))).find(""),
        ["namesakes"]
    );

    for owner in ["ann", "bob"] {
        let more =
            json!({"strategy": "pci", "tags": [format!("of-{owner}")], "metadata": {owner: "1"}});
        admin.publish(created("shared", with(owned(VISA, owner), more))).ok();
    }
    let shared = ann.token("shared").to_string();
    assert!(shared.contains("of-ann") && !shared.contains("bob"), "{shared}");
    ann.delete("/tokens/shared").expect(403);
    assert_eq!(ann.find("object_id:bob OR tag:of-bob OR metadata.bob:1"), [""; 0]);
    assert_eq!(ann.find("object_id:ann AND id:shared"), ["shared"]);
    assert_eq!(ann.get("/vault/v1/stats/count?by=container").ok()["redacted"], 1);
    let piiano = "/api/pvlt/1.0/data/collections/customers/query/tokens?reason=Analytics";
    let found = ann.post(piiano, json!({"token_ids": ["shared"]})).ok().to_string();
    assert!(found.contains("of-ann") && !found.contains("bob"), "{found}");
    assert_eq!(ann.post(piiano, json!({"object_ids": ["bob"]})).ok(), json!([]));

    server.post(SESSIONS, with(all_of(""), json!({"object_id": null}))).expect(400);
    let newcomer = server.session(all_of("eve"));
    admin.post("/vault/v1/subjects/erase", json!({"object_id": "eve"})).expect(404);
    newcomer.post("/tokens", card(VISA, 1, 2039)).expect(401);

    let erasure = json!({"object_id": "ann", "collections": ["customers"]});
    admin.post("/vault/v1/subjects/erase", erasure).ok();
    ann.post("/tokens", card(VISA, 1, 2039)).expect(401);
}

#[test]
fn it_never_has_more_than_its_application_and_ends_with_its_key() {
    let node = Node::embedded();
    let (admin, server) = (&node.admin, shop(&node.admin));
    admin.define_view("all", json!({"card": "{{ data }}"}));
    let [plain, viewed] = [rule(1, "/", "reveal", &READS), view_rule(1, "/", "all", &READS)];
    let sessions = [&plain, &viewed].map(|it| server.session(json!({"rules": [it]})));
    let numbers = || sessions.each_ref().map(|it| it.token("anns")["data"]["number"].clone());
    assert_eq!(numbers(), [VISA, VISA]);
    sessions[0].post(SESSIONS, json!({"rules": [plain]})).expect(403);

    // The first rule decides for a token in both containers.
    admin.publish(updated("anns", json!({"containers": ["/held/", "/pci/"]}))).ok();
    let rules = [rule(1, "/held/", "mask", &READS), rule(2, "/pci/", "reveal", &READS)];
    let path = path_of(&server);
    admin.put(&path, json!({"name": "app", "rules": rules})).ok();
    assert_eq!(numbers(), [json!("XXXXXXXXXXXX1019"), Value::Null]);
    for (rule, status) in [
        (rule(1, "/held/", "reveal", &READS), 403),
        (view_rule(1, "/held/", "all", &READS), 403),
        (rule(1, "/pii/", "mask", &READS), 403),
        (rule(1, "/pci/", "mask", &["token:delete"]), 403),
        (rule(1, "/pci/", "mask", &["audit:read"]), 400),
    ] {
        server.post(SESSIONS, json!({"rules": [rule]})).expect(status);
    }
    admin.post(&format!("{path}/regenerate"), json!({})).ok();
    sessions[0].get("/tokens/anns").expect(401);
}

#[test]
fn it_expires_with_all_that_it_kept_and_so_can_its_tokens() {
    let node = Node::embedded();
    let (admin, server) = (&node.admin, shop(&node.admin));
    server.post(SESSIONS, with(all_of("ann"), json!({"expires_in": 3_601}))).expect(400);
    let ann = server.session(with(all_of("ann"), json!({"expires_in": 3, "tokens_expire_in": 4})));
    let create = |key, more| {
        ann.header("bt-idempotency-key", key).post("/tokens", with(card(VISA, 1, 2039), more))
    };
    let [kept, left] = ["1", "2"].map(|key| {
        format!("/tokens/{}", create(key, json!({})).expect(201)["id"].as_str().unwrap())
    });
    create("3", json!({"expires_at": "2099-01-01"})).expect(403);
    ann.patch(&kept, json!({"expires_at": null})).expect(403);
    server.patch(&kept, json!({"expires_at": null})).ok();
    wait_until("the card's expiry", || server.get(&left).status == 404);
    server.get(&kept).ok();
    ann.get("/tokens/anns").expect(401);

    // A start sweeps at once. It deletes the session and its two idempotency keys.
    let before = admin.vault_status()["index_position"].as_u64().unwrap();
    let mut node = node;
    node.restart();
    wait_until("the sweep", || node.admin.vault_status()["index_position"].as_u64() > Some(before));
    node.admin.wait_for_erasures();
}

#[test]
fn a_page_asks_for_a_session_and_its_server_authorizes_it_once() {
    let node = Node::embedded();
    let (admin, server) = (&node.admin, shop(&node.admin));
    let page = admin.application(json!({"type": "public", "permissions": ["token:create"]}));
    let authorized = |terms: Value| {
        let position = admin.vault_status()["index_position"].clone();
        let offer = page.post("/sessions", json!({})).expect(201);
        assert_eq!(admin.vault_status()["index_position"], position);
        let session = page.key(offer["session_key"].as_str().unwrap());
        session.get("/tokens/anns").expect(401);
        let body = with(terms, json!({"nonce": offer["nonce"]}));
        page.post("/sessions/authorize", body.clone()).expect(403);
        server.post("/sessions/authorize", body.clone()).ok();
        server.post("/sessions/authorize", body).expect(409);
        session
    };
    let plain = authorized(json!({"permissions": ["token:read"]}));
    assert_eq!(plain.token("anns")["data"]["number"], "XXXXXXXXXXXX1019");

    let rules = [
        condition(1, "redact", ["id", "equals", "bobs"]),
        condition(2, "reveal", ["container", "equals", "/pci/high/"]),
    ];
    let ruled = authorized(json!({"rules": rules}));
    assert_eq!(ruled.token("anns")["data"]["number"], VISA);
    assert_eq!(ruled.token("bobs")["data"], Value::Null);
    assert_eq!(ruled.find("last4:1019 OR last4:0008"), ["anns"]);
    let detokenize =
        "/api/pvlt/1.0/data/collections/customers/tokens?reason=Analytics&token_ids=bobs";
    ruled.get(detokenize).expect(403);

    let started = authorized(json!({"rules": [condition(1, "mask", ["id", "starts_with", "an"])]}));
    assert_eq!(["anns", "bobs"].map(|id| started.get(&format!("/tokens/{id}")).status), [200, 403]);
    started.search(json!({})).expect(403);
    server
        .post("/sessions/authorize", json!({"nonce": "x", "permissions": ["token:read"]}))
        .expect(404);
}
