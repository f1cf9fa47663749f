//! A token's id, expiry and expressions.

use std::collections::BTreeSet;

use serde_json::json;

use super::{generic, ruled};
use crate::support::*;

#[test]
fn a_taken_id_is_a_conflict_whatever_its_expression_is_called() {
    let node = Node::embedded();
    let request =
        json!({"type": "token", "data": {"alias_name": "ann"}, "id": "{{ data.alias_name }}"});
    assert_eq!(node.admin.post("/tokens", request.clone()).expect(201)["id"], "ann");
    node.admin.post("/tokens", request).expect(409);
}

#[test]
fn a_uuid_takes_over_when_aliases_run_out() {
    let node = Node::embedded();
    let request = generic("id-7", json!({"id": "{{ data | alias_preserve_format: 3 }}"}));
    let ids = each(&node.admin.post("/tokenize", json!(vec![request; 30])).ok(), "id");
    let (aliases, others): (Vec<_>, Vec<_>) = ids.iter().partition(|id| id.starts_with("id-"));
    assert_eq!((aliases.len(), ids.iter().collect::<BTreeSet<_>>().len()), (10, 30));
    assert!(others.iter().all(|id| id.parse::<uuid::Uuid>().is_ok()), "{others:?}");
    node.admin.post("/tokens", generic("id-7", json!({"id": "{{ data }}"}))).expect(409);
}

#[test]
fn an_expired_token_is_gone_but_keeps_its_id_until_it_is_deleted() {
    let node = Node::embedded();
    let request = generic("a", json!({"id": "tok", "expires_at": "8/26/2999 7:23:57 PM -07:00"}));
    let made = node.admin.post("/tokens", request.clone()).expect(201);
    assert_eq!(made["expires_at"], "2999-08-27T02:23:57+00:00");
    node.admin.publish(updated("tok", json!({"expires_at": "2020-01-01"}))).ok();
    node.admin.get("/tokens/tok").expect(404);
    node.admin.patch("/tokens/tok", json!({"expires_at": null})).expect(404);
    node.admin.post("/detokenize", json!("{{ tok }}")).expect(400);
    node.admin.post("/tokens", request.clone()).expect(409);
    node.admin.delete("/tokens/tok").expect(204);
    node.admin.post("/tokens", request).expect(201);
}

#[test]
fn without_reveal_no_expression_can_be_made_to_tell_more() {
    let node = Node::embedded();
    let rights = ["token:read", "token:search", "token:update"];
    let masked = ruled(&node.admin, "/", "mask", &rights);
    let first_digit = "{{ data.number | slice: 0 }}";
    // It fails only if the first digit is 4, so a 400 would give that digit away.
    let probe = "{{ data.number | slice: 0 | replace: '4', 'x' | to_number }}";
    let whole =
        json!({"number": MASTERCARD, "expiration_month": 2, "expiration_year": 2040, "cvc": "123"});
    let cases = [
        (403, json!({"mask": {"number": "{{ data.number }}"}})),
        (403, json!({"mask": "{{ data }}"})),
        (403, json!({"mask": {"number": "{{ data.number | reveal_last: 5 }}"}})),
        (403, json!({"mask": "{{ data }}", "data": {"expiration_month": 2}})),
        (403, json!({"mask": probe})),
        (403, json!({"search_indexes": [first_digit]})),
        (403, json!({"search_indexes": [probe]})),
        (403, json!({"fingerprint_expression": first_digit})),
        (200, json!({"mask": {"expiration_year": null, "end": "{{data.number|last4}}"}})),
        (200, json!({"mask": null, "search_indexes": null, "fingerprint_expression": null})),
        (200, json!({"search_indexes": ["{{ data.number }}", "{{ data.number | last4 }}"]})),
        (200, json!({"fingerprint_expression": "{{ data.number | strip }}{{ metadata.user }}"})),
        (200, json!({"mask": "{{ data }}", "data": whole})),
    ];
    for (at, (status, patch)) in cases.into_iter().enumerate() {
        let [vendor, native] = ["vendor", "native"].map(|api| format!("{api}{at}"));
        node.admin
            .publish([&vendor, &native].map(|id| created(id, card(VISA, 1, 2039))).into())
            .ok();
        let path = format!("/tokens/{vendor}");
        assert_eq!(masked.patch(&path, patch.clone()).status, status, "{patch}");
        assert_eq!(masked.publish(updated(&native, patch)).status, status);
    }
    assert!(!masked.get("/tokens?size=100").ok().to_string().contains(VISA));
    assert_eq!(masked.find("data:4"), [""; 0]);
    node.admin.patch("/tokens/vendor0", json!({"mask": "{{ data.number }}"})).ok();
    assert_eq!(masked.token("vendor0")["data"], VISA);
}

#[test]
fn a_token_named_as_a_route_is_reached_by_escaping_its_id() {
    let node = Node::embedded();
    node.admin.publish(json!([created("search", json!({"data": 1}))])).ok();
    assert_eq!(node.admin.get("/tokens/%73earch").ok()["id"], "search");
}
