//! A report on a person, and the audit trail of their id.

use serde_json::json;

use super::{ALL, ANN, BOB, REPORT, of, share_a_token, store_people};
use crate::support::*;

fn vault_with_ann() -> Node {
    let node = Node::embedded();
    let address = store_people(&node.admin);
    share_a_token(&node.admin);
    let events = json!([
        of(ANN, "ssn", with(ssn("123-45-6789"), json!({"collection": "people"}))),
        of(ANN, "visa", with(card(VISA, 1, 2039), json!({"collection": "wallets"}))),
        event("token.archived", "visa"),
        of(&address, "street", json!({"data": "Ann's Street", "collection": "addresses"})),
        of(ANN, "given", json!({"data": 1})),
        updated("given", json!({"object_id": BOB})),
        of(BOB, "bobs", card(MASTERCARD, 1, 2039)),
    ]);
    node.admin.publish(events).ok();
    node
}

#[test]
fn a_report_has_all_of_one_person_and_nothing_of_another() {
    let node = vault_with_ann();
    let support =
        node.admin.application(json!({"name": "support", "permissions": ["token:search"]}));
    support.post("/tokens/search", json!({"query": "type:social_security_number"})).ok();
    support.find("");
    support.find("id:bobs");

    let report = node.cli(&["subject", "report", ANN, ALL, "--json"], "").json();
    assert_has(&report, &json!({"complete": true, "omitted": [], "former_tokens": ["given"]}));
    assert_eq!(each(&report["tokens"], "id"), ["shared", "ssn", "visa", "street"]);
    assert_eq!(report["tokens"][2]["data"]["number"], VISA);
    assert_eq!(
        each(&report["objects"], "collection"),
        ["people", "addresses", "default", "wallets"]
    );
    assert_eq!(report["objects"][0]["fields"], json!({"name": "Ann Erased"}));
    let seen_by = each(&report["accesses"], "application");
    assert_eq!(seen_by.iter().filter(|name| *name == "support").count(), 2);
    assert!([BOB, "bobs", "Bob"].iter().all(|his| !report.to_string().contains(his)), "{report}");
    assert!(node.cli(&["subject", "report", ANN, ALL], "").ok().contains("Ann Erased"));

    // The searches stay in her trail when the tokens that they showed are gone.
    node.admin.delete("/tokens/ssn").expect(204);
    let trail = node.cli(&["audit", "--token", ANN, "--app", "support", "--json"], "").ok();
    assert_eq!(trail.lines().count(), 2, "{trail}");
}

#[test]
fn a_report_says_what_its_callers_rights_keep_out() {
    let node = vault_with_ann();
    for (container, transform, tokens, omitted) in [
        ("/pii/", "reveal", 1, &["containers", "objects", "accesses"][..]),
        ("/", "mask", 4, &["masked", "fields", "accesses"]),
        ("/", "reveal", 4, &["fields", "accesses"]),
    ] {
        let rules = [rule(1, container, transform, &["token:read"])];
        let key = node.admin.application(json!({"rules": rules}));
        let report = key.post(REPORT, json!({"object_id": ANN, "collections": "all"})).ok();
        assert_has(&report, &json!({"complete": false, "accesses": [], "next": null}));
        assert_eq!(report["tokens"].as_array().unwrap().len(), tokens);
        let said = report["omitted"].as_array().unwrap();
        assert!(
            said.len() == omitted.len()
                && omitted.iter().all(|it| json!(said).to_string().contains(it))
        );
        assert_eq!(report.to_string().contains("123-45-6789"), transform == "reveal");
        assert!(
            !report["objects"].to_string().contains("addresses")
                && !report.to_string().contains("Ann Erased")
        );
        let printed = node.cli(&["subject", "report", ANN, ALL, "--api-key", key.api_key()], "");
        assert!(printed.stderr.contains("not complete"), "{printed:?}");
    }
}

#[test]
fn a_copy_is_in_its_sources_trail_and_an_earlier_holder_of_an_id_is_not() {
    let node = Node::embedded();
    let visa = |person| of(person, "visa", card(VISA, 1, 2039));
    for event in [visa(BOB), event("token.deleted", "visa"), visa(ANN)] {
        node.admin.publish(event).ok();
    }
    let copy = json!({"sourceOfFunds": {"token": "visa"}});
    gateway::as_merchant(&node.admin, "admin").post("/token", copy).expect(201);
    let accesses = node.admin.post(REPORT, json!({"object_id": ANN})).ok()["accesses"].take();
    let operations = each(&accesses, "operation");
    assert!(operations.len() == 2 && operations[1].ends_with("/token"), "{operations:?}");
}
