//! The counts of expiries, and the status of a node.

use serde_json::{Value, json};

use super::object_expires;
use crate::support::*;

#[test]
fn expiry_statistics_count_what_the_search_would_find() {
    let node = Node::embedded();
    let until = |time: &str| json!({"expires_at": time, "tags": ["ends"]});
    let owned = json!({"data": 1, "collection": "people", "object_id": "ann"});
    let events = json!([
        created("a", card(VISA, 12, 2031)),
        created("b", with(card(VISA, 1, 2027), until("2900-02-01T00:30:00+01:00"))),
        created("c", with(card(MASTERCARD, 1, 2027), until("2900-01-01"))),
        created("d", json!({"type": "card", "data": {"number": VISA}})),
        created("over", with(card(VISA, 6, 2020), until("2020-06-30"))),
        created("owned", with(owned, until("2999-01-01"))),
        object_expires("ann", json!("2800-05-05")),
    ]);
    node.admin.publish(events).ok();
    for (parameters, months, never) in [
        ("of=card", &[("2027-01", 2), ("2031-12", 1)][..], 1),
        ("of=card&query=brand:mastercard", &[("2027-01", 1)], 0),
        ("of=card&query=status:archived", &[("2020-06", 1)], 0),
        ("of=token", &[("2800-05", 1), ("2900-01", 2)], 2),
        ("of=token&query=NOT+tag:ends", &[], 2),
    ] {
        let months = months.iter().map(|(month, count)| json!({"month": month, "count": count}));
        let wanted = json!({"months": months.collect::<Value>(), "never": never});
        assert_eq!(node.admin.get(&format!("/vault/v1/stats/expiry?{parameters}")).ok(), wanted);
    }
    for (parameters, field) in [("", "of"), ("of=bank", "of"), ("of=card&query=(", "query")] {
        let refused = node.admin.get(&format!("/vault/v1/stats/expiry?{parameters}")).expect(400);
        assert_eq!(each(&refused["errors"], "field"), [field]);
    }
}

#[test]
fn status_follows_the_log_and_probes_need_no_key() {
    let node = Node::embedded();
    node.admin.publish(created("tok", json!({"data": 1}))).ok();
    let position = node.admin.publish(event("token.deleted", "tok")).ok()["position"].take();
    node.admin.wait_for_erasures();
    let wanted = json!({"log_position": position, "index_position": position, "rebuilding": false});
    assert_has(&node.admin.vault_status(), &wanted);
    for (path, status) in [("/healthz", 200), ("/readyz", 200), ("/tokens", 401), ("/none", 404)] {
        let reply = Http::new(&node.admin.url).get(path);
        assert_eq!(reply.status, status, "{path}");
        assert_eq!(reply.header("vault-position"), position.to_string(), "{path}");
    }
}
