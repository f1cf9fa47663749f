//! An expression that one application set, when another writes the data.

use serde_json::json;

use crate::support::*;

const SURNAME: &str = "{{ data.name | split: ' ' | last }}";

fn masked(admin: &Http) -> Http {
    admin.application(json!({"permissions": TOKEN_RIGHTS}))
}

#[test]
fn it_stays_while_its_inputs_do() {
    let node = Node::embedded();
    let (admin, checkout, other) = (&node.admin, masked(&node.admin), masked(&node.admin));
    let person = json!({"name": "Quinn Rivera", "city": "Oslo"});
    let token =
        json!({"data": person, "search_indexes": [SURNAME], "mask": {"name": "{{ data.name }}"}});
    checkout.publish(created("t", token)).ok();
    let change = |key: &Http, data| key.publish(updated("t", json!({"data": data})));
    change(admin, json!({"name": "Quinn Rivera", "city": "Bergen"})).ok();
    change(&other, json!({"city": "Tromsø"})).ok();
    assert_eq!(admin.find("data:rivera"), ["t"]);
    // Else the answer would confirm a guess at the name.
    change(&other, json!({"name": "Quinn Rivera"})).expect(409);

    change(&checkout, json!({"name": "Quinn Berg"})).ok();
    assert_eq!(admin.find("data:berg"), ["t"]);
    checkout.publish(updated("t", json!({"mask": {"city": "{{ data.city }}"}}))).expect(403);
    assert_eq!(checkout.token("t")["data"], json!({"name": "Quinn Berg"}));
}

#[test]
fn a_write_that_it_would_give_away_must_set_or_remove_it() {
    let node = Node::embedded();
    let (admin, checkout) = (&node.admin, masked(&node.admin));
    for (id, field, expression) in [
        ("a", "mask", json!("{{ data.name }}")),
        ("b", "search_indexes", json!([SURNAME])),
        ("c", "fingerprint_expression", json!(SURNAME)),
        ("d", "mask", json!("{{ data.size }}")),
    ] {
        let token = json!({"data": {"name": "Quinn Rivera"}, field: expression});
        checkout.publish(json!([created(id, token.clone()), created("removed", token)])).ok();
        let (before, patch) =
            (admin.token(id), json!({"data": {"name": "Ann Lee", "city": "Oslo"}}));
        let refusal = admin.publish(updated(id, patch.clone())).expect(409);
        assert_eq!(refusal["errors"][0]["field"], format!("token.{field}"));
        admin.patch(&format!("/tokens/{id}"), patch.clone()).expect(409);
        assert_eq!(admin.token(id), before);

        admin.publish(updated(id, with(patch.clone(), json!({field: expression})))).ok();
        admin.publish(updated(id, json!({"data": {"name": "Bo Li"}}))).ok();
        let removal = updated("removed", with(patch, json!({field: null})));
        admin.publish(json!([removal, event("token.deleted", "removed")])).ok();
    }
}

#[test]
fn one_that_shows_no_more_than_the_default_stays() {
    let node = Node::embedded();
    let checkout = masked(&node.admin);
    for (id, mask, shown) in [
        ("a", "{{ data | reveal_last: 2 }}", "XXX-XX-XX91"),
        ("b", "{{ data | last4 | slice: 3 | prepend: '…' }}", "…1"),
    ] {
        checkout.publish(created(id, with(ssn("078-05-1120"), json!({"mask": mask})))).ok();
        node.admin.publish(updated(id, json!({"data": "078-05-7391"}))).ok();
        assert_eq!(checkout.token(id)["data"], shown);
    }
    for (id, mask) in
        [("c", "{{ data | reveal_last: 5 }}"), ("d", "{{ data | last4 | append: data }}")]
    {
        checkout.publish(created(id, with(ssn("078-05-1120"), json!({"mask": mask})))).ok();
        node.admin.publish(updated(id, json!({"data": "078-05-7391"}))).expect(409);
    }
}
