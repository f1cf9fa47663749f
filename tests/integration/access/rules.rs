//! What rules let an application see and change.

use serde_json::{Value, json};

use super::READS;
use crate::support::gateway::{as_merchant, search_path};
use crate::support::*;

#[test]
fn the_first_rule_with_the_permission_and_a_container_decides() {
    let node = Node::embedded();
    let rules = [
        rule(4, "/pci/", "reveal", &READS),
        rule(1, "/pci/low/", "redact", &["token:update"]),
        rule(2, "/pci/secret/", "redact", &READS),
        rule(3, "/PCI/high/", "mask", &READS),
    ];
    let ruled = node.admin.application(json!({"rules": rules}));
    let both = node.admin.application(json!({"rules": rules, "permissions": READS}));
    let (plain, masked) = (Some(json!("123-45-6789")), Some(json!("XXX-XX-6789")));
    for (id, containers, wanted) in [
        ("low", json!(["/pci/low/"]), &plain),
        ("below", json!(["/pci/high/eu/"]), &masked),
        ("secret", json!(["/pci/secret/"]), &Some(Value::Null)),
        ("two", json!(["/pci/low/", "/pci/high/"]), &masked),
        ("partly", json!(["/pii/", "/pci/"]), &plain),
        ("sibling", json!(["/pci-old/"]), &None),
        ("above", json!(["/"]), &None),
    ] {
        let token = with(ssn("123-45-6789"), json!({"containers": containers}));
        node.admin.publish(created(id, token)).ok();
        let found = ruled.post("/tokens/search", json!({"query": format!("id:{id}")})).ok();
        assert_eq!(found["data"].get(0).map(|token| &token["data"]), wanted.as_ref(), "{id}");
        let status = ruled.get(&format!("/tokens/{id}")).status;
        assert_eq!(status, if wanted.is_some() { 200 } else { 403 }, "{id}");
        assert_eq!(Some(&both.token(id)["data"]), wanted.as_ref().or(masked.as_ref()), "{id}");
    }
}

#[test]
fn a_hidden_token_changes_no_total_page_statistic_or_cursor() {
    let node = Node::embedded();
    let answers = |name: &str, hidden: usize| {
        let admin = node.admin.tenant(name, json!({}));
        let mut events = Vec::new();
        for n in 0..4 {
            let create = |id: &str, container: &str| {
                let more = json!({"containers": [container], "expires_at": "2040-01-01"});
                created(id, with(card(VISA, n + 1, 2039), more))
            };
            // Hidden tokens lie on both sides of each one that is seen.
            let mut hidden = (0..hidden).map(|m| create(&format!("hidden{n}x{m}"), "/pci/theirs/"));
            events.extend(hidden.next());
            events.push(create(&format!("seen{n}"), "/pci/ours/"));
            events.extend(hidden);
        }
        admin.publish(events.into()).ok();
        let app = admin.application(json!({"rules": [rule(1, "/pci/ours/", "mask", &READS)]}));
        let mut answers = Vec::new();
        for query in ["", "last4:1019", "NOT id:seen1", "container:/pci/* OR status:archived"] {
            let mut cursor = Value::Null;
            for page in 1..=2 {
                let body = json!({"query": query, "limit": 2, "cursor": cursor});
                let native = app.search(body).ok();
                cursor = native["next"].clone();
                let length = cursor.as_str().map(str::len);
                answers.push(json!([native["total"], each(&native["tokens"], "id"), length]));
                let body = json!({"query": query, "size": 2, "page": page});
                let offset = app.post("/tokens/search", body).ok();
                answers.push(json!([offset["pagination"], each(&offset["data"], "id")]));
            }
        }
        let expiring = search_path("LE", "sourceOfFunds.provided.card.expiry", "1239");
        let gateway = as_merchant(&app, "app").get(&format!("{expiring}&limit=4")).ok();
        answers.push(json!([each(&gateway["page"]["token"], "token"), gateway["nextPage"]]));
        answers.extend(
            ["/tokens?size=4", "/v2/tokens?size=4"]
                .map(|path| app.get(path).ok()["pagination"].take()),
        );
        let counts = [
            "/vault/v1/stats/expiry?of=card",
            "/vault/v1/stats/expiry?of=token",
            "/api/pvlt/1.0/data/collections/default/count/tokens?reason=Maintenance",
        ];
        answers.extend(counts.map(|path| app.get(path).ok()));
        answers
    };
    let alone = answers("alone", 0);
    assert_eq!(alone[2], json!([4, ["seen1", "seen0"], null]));
    assert_eq!(answers("crowded", 80), alone);
}

#[test]
fn moves_history_and_object_events_keep_to_the_rules() {
    let node = Node::embedded();
    let placed = |container: &str| json!({"containers": [container], "object_id": "ann"});
    node.admin.publish(created("tok", with(ssn("111-11-1111"), placed("/b/")))).ok();
    let change = with(placed("/a/"), json!({"data": "222-22-2222"}));
    node.admin.publish(updated("tok", change)).ok();
    let all = ["token:create", "token:read", "token:update", "token:delete"];
    let app = node.admin.application(json!({"rules": [rule(1, "/a/", "reveal", &all)]}));

    let history = app.get("/vault/v1/tokens/tok/history").ok();
    assert_eq!(history["events"][0]["token"], Value::Null);
    assert_eq!(history["events"][1]["token"]["data"], "222-22-2222");
    for refused in [
        updated("tok", placed("/b/")),
        updated("tok", json!({"containers": ["/a/", "/b/"]})),
        created("new", json!({"data": 1, "containers": ["/a/", "/b/"]})),
        json!({"type": "object.updated", "object_id": "ann", "object": {"expires_at": "2020-01-01"}}),
        json!({"type": "object.deleted", "object_id": "ann"}),
    ] {
        app.publish(refused).expect(403);
    }
    app.publish(updated("tok", placed("/a/inner/"))).ok();
}
