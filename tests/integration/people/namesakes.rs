//! An erasure takes all of one person, and nothing of another.

use serde_json::{Value, json};

use crate::support::*;

fn of(collection: &str, id: &str) -> Value {
    json!({"data": 1, "collection": collection, "object_id": id})
}

fn shared(owner: &str, more: Value) -> Value {
    let fields = with(card(VISA, 1, 2039), json!({"strategy": "pci", "object_id": owner}));
    json!({"type": "token.created", "token": with(fields, more)})
}

fn history(admin: &Http, id: &str) -> usize {
    admin.get(&format!("/vault/v1/tokens/{id}/history")).ok()["events"].as_array().unwrap().len()
}

#[test]
fn an_id_in_several_collections_needs_them_named() {
    let node = Node::embedded();
    let admin = &node.admin;
    let hidden = with(of("employees", "17"), json!({"containers": ["/hr/"]}));
    admin
        .publish(json!([
            created("customer", of("customers", "17")),
            created("employee", hidden),
            created("passed-on", of("leads", "17")),
            updated("passed-on", json!({"collection": "customers", "object_id": "18"})),
            {"type": "object.deleted", "collection": "leads", "object_id": "17"},
        ]))
        .ok();
    admin.token("employee");
    let ask = |key: &Http, route: &str, collections: Value| {
        key.post(
            &format!("/vault/v1/subjects/{route}"),
            json!({"object_id": "17", "collections": collections}),
        )
    };
    for route in ["report", "erase"] {
        assert!(
            ask(admin, route, Value::Null)
                .expect(409)
                .to_string()
                .contains("customers, employees, leads")
        );
        for wrong in [json!([]), json!("customers"), json!(["customers", "employes"]), json!(1)] {
            ask(admin, route, wrong).expect(400);
        }
    }
    let report = ask(admin, "report", json!(["customers"])).ok();
    assert_has(
        &report,
        &json!({"collections": ["customers"], "former_tokens": [], "complete": false}),
    );
    assert_eq!(each(&report["tokens"], "id"), ["customer"]);
    assert!(!report.to_string().contains("employee"), "{report}");
    assert_eq!(ask(admin, "report", json!("all")).ok()["former_tokens"], json!(["passed-on"]));
    let hr = admin.application(json!({"rules": [rule(1, "/hr/", "mask", &["token:read"])]}));
    assert_eq!(ask(&hr, "report", Value::Null).ok()["collections"], json!(["employees"]));
    ask(&hr, "report", json!(["customers"])).expect(404);

    node.cli(&["subject", "erase", "17", "--yes"], "").fails_with("customers, employees, leads");
    node.cli(&["subject", "erase", "17", "--collection", "customers", "--yes"], "").ok();
    assert_eq!((admin.find("").len(), history(admin, "passed-on")), (2, 2));
    node.cli(&["subject", "erase", "17", "--all-collections", "--yes"], "").ok();
    assert_eq!((admin.find(""), history(admin, "passed-on")), (vec!["passed-on".to_owned()], 1));
}

#[test]
fn finding_no_one_fails_and_leaves_what_was_typed_out_of_the_trail() {
    let node = Node::embedded();
    node.admin.publish(created("card", of("default", "customer-9"))).ok();
    for action in [&["report"][..], &["erase", "--yes"], &["erase", "--dry-run"]] {
        node.cli(&[&["subject"], action, &["Customer-9"]].concat(), "").fails_with("holds nothing");
    }
    assert!(!node.admin.get("/vault/v1/audit").text.contains("Customer-9"));
}

#[test]
fn what_a_person_gave_a_shared_token_leaves_with_them_in_any_vault() {
    let (node, copy) = (Node::embedded(), Node::embedded());
    let mask = json!({"number": "{{ metadata.email }}"});
    let made = node.admin.publish(json!([
        shared("ann", json!({"metadata": {"email": "ann@example.com", "plan": "gold"}, "containers": ["/pci/", "/anns/"], "mask": mask})),
        shared("bob", json!({"metadata": {"plan": "gold", "nick": "bobby"}, "containers": ["/pci/"]})),
        shared("cy", json!({"metadata": {"street": "cy's"}, "containers": ["/pci/"]})),
    ])).ok();
    let id = made["results"][0]["token_id"].as_str().unwrap();
    node.admin.publish(updated(id, json!({"metadata": {"processor": "p1"}}))).ok();
    copy.cli(&["publish", "-"], node.cli(&["export"], "").ok()).ok();
    for node in [node, copy] {
        let admin = &node.admin;
        let report = node.cli(&["subject", "report", "bob", "--json"], "").json();
        assert_eq!(
            report["tokens"][0]["metadata"],
            json!({"plan": "gold", "nick": "bobby", "processor": "p1"})
        );
        node.cli(&["subject", "erase", "ann", "--yes"], "").ok();
        assert_eq!(admin.token(id)["containers"], json!(["/pci/"]));
        admin.wait_for_erasures();
        assert!(!node.readable_in_log(None).contains("ann@example.com"));
        admin.publish(json!({"type": "object.deleted", "object_id": "bob"})).ok();
        assert_eq!(admin.token(id)["metadata"], json!({"street": "cy's", "processor": "p1"}));
    }
}

#[test]
fn the_history_tells_who_gave_metadata_for_which_no_giver_is_listed() {
    let node = Node::embedded();
    let records = |owners: &[&str]| {
        Vec::from_iter(owners.iter().map(
            |id| json!({"collection": "default", "object_id": id, "created_at": "2020-01-01"}),
        ))
    };
    // Two records of one person, with no givers, as format 2 stored them.
    let older = json!({"token_id": "card", "state": {"records": records(&["ann", "ann"])}});
    let anns = with(shared("ann", json!({"metadata": {"email": "ann@example.com"}})), older);
    node.admin.publish(json!([anns, shared("bob", json!({"metadata": {"nick": "bobby"}}))])).ok();
    node.cli(&["subject", "erase", "ann", "--yes"], "").ok();
    assert_eq!(node.admin.token("card")["metadata"], json!({"nick": "bobby"}));
}

#[test]
fn a_token_with_many_former_owners_loses_its_history_only_with_one_of_them() {
    let node = Node::embedded();
    let handed_on = (1..40).map(|n| updated("passed", json!({"object_id": format!("o{n}")})));
    let events = [created("passed", of("default", "o0")), created("zeds", of("default", "zed"))];
    node.admin.publish(events.into_iter().chain(handed_on).collect()).ok();
    node.cli(&["subject", "erase", "zed", "--yes"], "").ok();
    assert_eq!(history(&node.admin, "passed"), 40);
    node.cli(&["subject", "erase", "o30", "--yes"], "").ok();
    assert_eq!(history(&node.admin, "passed"), 1);
}

#[test]
fn a_gateway_copy_has_its_sources_owners_mask_and_status() {
    let node = Node::embedded();
    let (admin, merchant) = (&node.admin, gateway::merchant(&node.admin, "shop"));
    let own = json!({"object_id": "ann", "status": "INVALID", "mask": {"number": "hidden"}});
    let named = |owner| with(shared(owner, json!({})), json!({"token_id": "2"}));
    admin
        .publish(json!([
            created("1", with(card(MASTERCARD, 1, 2039), own)),
            named("ann"),
            named("bob")
        ]))
        .ok();
    let [sole, joint] =
        ["1", "2"].map(|id| gateway::save(&merchant, json!({"sourceOfFunds": {"token": id}})));
    assert_eq!(gateway::retrieve(&merchant, &sole)["status"], "INVALID");
    assert_eq!(admin.get(&format!("/tokens/{sole}")).ok()["mask"], json!({"number": "hidden"}));
    node.cli(&["subject", "erase", "ann", "--yes"], "").ok();
    assert_eq!((admin.find("").len(), &admin.token(&joint)["object_id"]), (2, &json!("bob")));
}

#[test]
fn an_erased_persons_accesses_stay_out_of_a_namesakes_report() {
    let node = Node::embedded();
    node.admin.publish(created("customer", of("customers", "5"))).ok();
    node.admin.token("customer");
    node.cli(&["subject", "erase", "5", "--yes"], "").ok();
    node.admin.publish(created("employee", of("employees", "5"))).ok();
    let report = node.admin.post("/vault/v1/subjects/report", json!({"object_id": "5"})).ok();
    assert_eq!(each(&report["accesses"], "operation"), ["POST /vault/v1/events"]);
    assert_eq!(report["complete"], false);
}

#[test]
fn a_create_replaces_no_other_owners_metadata() {
    let node = Node::embedded();
    let named =
        |owner, name| node.admin.publish(shared(owner, json!({"metadata": {"name": name}})));
    named("bo", "Bo").ok();
    named("bo", "Bob").ok();
    assert!(named("al", "Alice").expect(409).to_string().contains("metadata"));
    named("al", "Bob").ok();
    named("bo", "Robert").expect(409);
}

#[test]
fn a_copy_is_erased_as_its_source_is() {
    let node = Node::embedded();
    let (admin, merchant) = (&node.admin, gateway::as_merchant(&node.admin, "admin"));
    let own = |owner| shared(owner, json!({"containers": [format!("/{owner}/")]}));
    let strangers = with(card(MASTERCARD, 1, 2039), json!({"object_id": "cy"}));
    admin.publish(json!([own("al"), own("bo"), created("strangers", strangers)])).ok();
    let source = json!({"sourceOfFunds": {"token": admin.find("object_id:al")[0]}});
    assert!(
        merchant
            .put("/token/strangers", source.clone())
            .expect(400)
            .to_string()
            .contains("different owners")
    );
    let copy = merchant.post("/token", source).json["token"].clone();
    node.cli(&["subject", "erase", "al", "--yes"], "").ok();
    assert_eq!(admin.token(copy.as_str().unwrap())["containers"], json!(["/bo/"]));
}
