//! A hold keeps all of a person's data, whichever way it would go.

use serde_json::json;

use crate::support::*;

#[test]
fn nothing_of_a_held_person_is_deleted_until_the_release() {
    let mut node = Node::new(None, &["--archive-retention", "1s"]).started();
    let admin = &node.admin.clone();
    let of = |owner: &str| json!({"data": 1, "object_id": owner});
    let shared = |owner| json!({"type": "token.created", "token": with(of(owner), json!({"strategy": "pci"}))});
    admin
        .publish(json!([
            created("hers", of("ann")),
            created("former", of("ann")),
            shared("ann"),
            shared("bob"),
            created("his", of("bob"))
        ]))
        .ok();
    admin
        .publish(json!([
            updated("former", of("cy")),
            updated("hers", json!({"data": 2})),
            created("free", of("cy"))
        ]))
        .ok();
    node.cli(&["subject", "hold", "nobody", "--reason", "x"], "").fails_with("holds nothing");
    node.cli(&["subject", "hold", "ann", "--reason", "Case 12"], "").ok();
    assert!(node.cli(&["subject", "report", "ann"], "").ok().contains("Case 12"));

    let object = json!({"type": "object.deleted", "object_id": "ann"});
    for refused in [
        event("token.deleted", "hers"),
        event("token.history_erased", "hers"),
        event("token.deleted", "former"),
        object,
    ] {
        assert!(admin.publish(refused).expect(409).to_string().contains("a hold stands"));
    }
    admin.delete("/tokens/hers").expect(409);
    for person in ["ann", "bob"] {
        admin.post("/vault/v1/subjects/erase", json!({"object_id": person})).expect(409);
    }
    admin.token("his");
    admin.publish(json!([event("token.archived", "hers"), event("token.archived", "free")])).ok();
    wait_until("retention", || admin.get("/vault/v1/tokens/free").status == 404);
    assert!(
        node.tool(&["compact", "--keep-history", "0s"]).ok().contains("a hold in their tenant")
    );
    node.stop();
    node.remove_index();
    node.start();
    assert_eq!(
        each(&node.admin.get("/vault/v1/tokens/hers/history").ok()["events"], "type").len(),
        3
    );

    node.cli(&["subject", "hold", "ann", "--reason", "Case 13"], "").ok();
    node.cli(&["subject", "release", "ann"], "").fails_with("there are several holds");
    node.cli(&["subject", "release", "ann", "--reason", "Case 12"], "").ok();
    node.admin.publish(event("token.deleted", "hers")).expect(409);
    node.cli(&["subject", "release", "ann"], "").ok();
    node.cli(&["subject", "release", "ann"], "").fails_with("under no hold");
    wait_until("retention", || node.admin.get("/vault/v1/tokens/hers").status == 404);
    node.cli(&["subject", "erase", "bob", "--yes"], "").ok();
}

#[test]
fn a_hold_covers_one_collection_and_keeps_its_tenant() {
    let node = Node::embedded();
    let acme = node.admin.tenant("acme", json!({}));
    acme.publish(json!(
        ["staff", "leads"]
            .map(|it| created(it, json!({"data": 1, "object_id": "17", "collection": it})))
    ))
    .ok();
    let request = json!({"object_id": "17", "reason": "a case"});
    acme.post("/vault/v1/subjects/hold", request.clone()).expect(409);
    acme.post("/vault/v1/subjects/hold", with(request, json!({"collections": ["staff"]}))).ok();
    acme.publish(event("token.deleted", "leads")).ok();
    node.admin.delete("/vault/v1/tenants/acme").expect(409);
    acme.publish(event("token.deleted", "staff")).expect(409);
}

#[test]
fn a_held_object_loses_no_value() {
    let node = Node::embedded();
    let (admin, piiano) = (&node.admin, "/api/pvlt/1.0");
    let text = |name| json!({"name": name, "data_type_name": "STRING", "is_nullable": true});
    let schema =
        json!({"name": "staff", "type": "PERSONS", "properties": [text("nick"), text("town")]});
    admin.post(&format!("{piiano}/ctl/collections"), schema).ok();
    let objects = format!("{piiano}/data/collections/staff/objects");
    let id = admin.post(&format!("{objects}?reason=Maintenance"), json!({"nick": "Al"})).ok()["id"]
        .take();
    let id = id.as_str().unwrap();
    node.cli(&["subject", "hold", id, "--reason", "Case 12"], "").ok();
    let patch = |fields| admin.patch(&format!("{objects}/{id}?reason=Maintenance"), fields).status;
    assert_eq!(
        [json!({"nick": null}), json!({"nick": "Bo"}), json!({"town": "York"})].map(patch),
        [409, 409, 200]
    );
    admin.delete(&format!("{piiano}/ctl/collections/staff/properties/nick")).expect(409);
}
