//! Revisions, and writes on condition of one.

use serde_json::{Value, json};

use crate::support::*;

fn on(revision: &Value, event: Value) -> Value {
    with(event, json!({"if_revision": revision}))
}

#[test]
fn writers_on_two_nodes_lose_no_increment() {
    on_both_logs(&[], |first, nats| {
        let first = first.started();
        let second = first.second(nats, &[]).started();
        let made = first.admin.publish(created("counter", json!({"data": 0})));
        let position = made.header("vault-position");
        let add_one = |admin: &Http| {
            let token = admin.token("counter");
            let patch = json!({"data": token["data"].as_u64().unwrap() + 1});
            let reply = admin.publish(on(&token["revision"], updated("counter", patch)));
            assert!([200, 409].contains(&reply.status), "{}", reply.text);
            reply.status == 200
        };
        std::thread::scope(|scope| {
            for node in [&first, &second, &first, &second] {
                let admin = node.admin.header("vault-min-position", position);
                scope.spawn(move || (0..25).for_each(|_| while !add_one(&admin) {}));
            }
        });
        first.admin.publish(created("fence", json!({"data": 0}))).ok();
        assert_eq!(first.admin.token("counter")["data"], 100);
    });
}

#[test]
fn every_event_raises_the_revision_and_can_depend_on_it() {
    let mut node = Node::embedded();
    let admin = node.admin.clone();
    let masked = admin.application(json!({"permissions": ["token:read", "token:search"]}));
    let create = created("t", json!({"data": 1, "object_id": "ann"}));
    admin.publish(on(&json!(1), create.clone())).expect(400);
    let mut seen = vec![admin.publish(create.clone()).ok()["results"][0]["revision"].clone()];
    let changes =
        ["token.archived", "token.restored", "token.history_erased"].map(|it| event(it, "t"));
    for change in changes.into_iter().chain([updated("t", json!({"data": 2}))]) {
        let last = seen.last().unwrap().clone();
        assert_eq!(masked.token("t")["revision"], last);
        let refusal =
            admin.publish(on(&json!(last.as_u64().unwrap() - 1), change.clone())).expect(409);
        assert_eq!(refusal["errors"][0]["field"], "if_revision");
        seen.push(admin.publish(on(&last, change)).ok()["results"][0]["revision"].clone());
    }
    let expiry = json!({"type": "object.updated", "object_id": "ann", "object": {"expires_at": "2999-01-01"}});
    assert_eq!(admin.publish(expiry).ok()["results"][0]["revision"], Value::Null);
    seen.push(masked.search(json!({})).ok()["tokens"][0]["revision"].clone());
    let (changes, _) = masked.changes_after("start");
    assert_eq!(changes.last().unwrap()["token"]["revision"], *seen.last().unwrap());

    node.stop();
    node.remove_index();
    node.start();
    let delete = on(seen.last().unwrap(), event("token.deleted", "t"));
    let results = node.admin.publish(json!([delete, create])).ok()["results"].clone();
    seen.push(results[0]["revision"].clone());
    assert!(seen.is_sorted_by(|a, b| a.as_u64() < b.as_u64()), "{seen:?}");
    // The id is in use again, by a token that none of those writers has read.
    for stale in &seen[..seen.len() - 1] {
        node.admin.publish(on(stale, event("token.archived", "t"))).expect(409);
    }
}

#[test]
fn a_retried_conditional_event_gives_the_revision_that_it_made() {
    let node = Node::embedded();
    node.admin.publish(created("t", json!({"data": 1}))).ok();
    let change = on(&node.admin.token("t")["revision"], updated("t", json!({"data": 2})));
    let change = with(change, json!({"id": "1"}));
    let first = node.admin.publish(change.clone()).ok()["results"][0].clone();
    node.admin.publish(updated("t", json!({"data": 3}))).ok();
    let again = node.admin.publish(change).ok()["results"][0].clone();
    assert_eq!(again, with(first, json!({"status": "duplicate"})));
}

#[test]
fn if_match_takes_the_etag() {
    let node = Node::embedded();
    let admin = &node.admin;
    admin.publish(created("t", json!({"data": 0}))).ok();
    let etag = || admin.get("/tokens/t").header("etag").to_owned();
    let first = etag();
    assert_eq!(first, format!("\"{}\"", admin.token("t")["revision"]));
    assert_eq!(admin.get("/vault/v1/tokens/t").header("etag"), first);
    for form in ["TAG", "W/TAG", "\"other\", TAG", "*"] {
        let given = form.replace("TAG", &etag());
        admin.header("if-match", &given).patch("/tokens/t", json!({"data": form})).ok();
    }
    for stale in [&first, "\"stale\"", ""] {
        admin.header("if-match", stale).patch("/tokens/t", json!({"data": 1})).expect(412);
        admin.header("if-match", stale).delete("/tokens/t").expect(412);
    }
    let conditional = admin.header("if-match", &etag());
    conditional.publish(event("token.deleted", "t")).expect(400);
    assert_eq!(admin.token("t")["data"], "*");
    conditional.delete("/tokens/t").expect(204);
}
