//! Erasing a person.

use std::process::Stdio;

use itertools::Itertools;
use serde_json::json;

use super::{ALL, ANN, BOB, ERASE, REPORT, of, piiano, share_a_token, store_people};
use crate::support::gateway::{as_merchant, source};
use crate::support::*;

const IMPORTED: &str = "4111111111111111";
const HERS: [&str; 11] = [
    ANN,
    "Ann Erased",
    "Ann's Street",
    "anns-tag",
    "anns-old-secret",
    "anns-note",
    "123-45-6789",
    "987-65-4321",
    VISA,
    IMPORTED,
    "ANN HOLDER",
];

fn hers_in(text: &str) -> Vec<&'static str> {
    HERS.into_iter().filter(|hers| text.contains(hers)).collect()
}

#[test]
fn nothing_of_an_erased_person_opens_with_todays_keys() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        let (admin, mut mirror) = (node.admin.clone(), Mirror::default());
        let address = store_people(&admin);
        share_a_token(&admin);
        let tokenize = |collection, id: &str| {
            let item = |kind| json!({"type": kind, "object": {"id": id}});
            admin
                .post(&piiano(collection, "tokens"), json!([item("randomized"), item("pointer")]))
                .ok()
        };
        tokenize("people", ANN);
        tokenize("addresses", &address);
        let repeating = admin.header("bt-idempotency-key", "once");
        let create =
            || repeating.post("/tokens", with(ssn("987-65-4321"), json!({"id": "theory"})));
        create().expect(201);
        let gateway = as_merchant(&admin, "admin");
        let session = gateway.post("/session", json!({})).expect(201)["session"]["id"].take();
        let path = format!("/session/{}", session.as_str().unwrap());
        let details = json!({"number": VISA, "expiry": {"month": "01", "year": "39"}, "nameOnCard": "ANN HOLDER"});
        gateway.put(&path, source("CARD", "card", details)).ok();
        let saved = gateway.post("/token", json!({"session": {"id": session}})).expect(201);
        let file = format!("ShopperReference,CardNumber,ExpiryMMYY\n{ANN},{IMPORTED},0531\n");
        node.cli(&["import", "-"], file).ok();
        admin
            .publish(json!([
                of(ANN, "native", json!({"data": "anns-old-secret", "collection": "staff"})),
                updated("native", json!({"data": "123-45-6789"})),
                event("token.archived", "native"),
                updated("theory", json!({"object_id": ANN})),
                updated(
                    saved["token"].as_str().unwrap(),
                    json!({"object_id": ANN, "data": {"number": MASTERCARD}})
                ),
                of(ANN, "given", json!({"data": 1, "metadata": {"note": "anns-note"}})),
                updated("given", json!({"object_id": BOB, "metadata": null})),
            ]))
            .ok();
        mirror.assert_follows(&admin);
        node.tool(&["backup", &node.path_text("before")]).ok();
        assert_eq!(hers_in(&node.readable_in_log(nats)), HERS);

        let counts = json!({"tokens": 8, "shared_tokens": 2, "objects": 4});
        assert_has(
            &node.cli(&["subject", "erase", ANN, ALL, "--dry-run", "--json"], "").json(),
            &counts,
        );
        for answer in ["", "n\n"] {
            node.cli(&["subject", "erase", ANN, ALL], answer).fails_with("nothing was changed");
        }
        assert_has(&node.cli(&["subject", "erase", ANN, ALL, "--json"], "y\n").json(), &counts);

        let shown = |admin: &Http| {
            let history = |id| admin.get(&format!("/vault/v1/tokens/{id}/history")).ok();
            let (changes, _) = admin.changes_after("start");
            assert_eq!(admin.find("status:active OR status:archived"), ["given", "shared"]);
            assert_eq!(admin.token("shared")["tags"], json!(["bobs-tag"]));
            json!([history("shared"), history("given"), changes]).to_string()
        };
        assert_eq!(hers_in(&shown(&admin)), [""; 0]);
        mirror.assert_follows(&admin);
        create().expect(409);
        gateway.get(&path).expect(400);
        admin.wait_for_erasures();
        node.tool(&["backup", &node.path_text("after")]).ok();
        for text in [
            node.readable_in_log(nats),
            node.readable_in_backup("after", "after"),
            node.readable_in_backup("before", "after"),
        ] {
            assert!(hers_in(&text).is_empty() && text.contains("Bob Kept"), "{:?}", hers_in(&text));
        }
        admin.post(ERASE, json!({"object_id": ANN})).expect(404);

        node.stop();
        node.tool(&["verify"]).ok();
        node.remove_index();
        node.start();
        assert_eq!(hers_in(&shown(&node.admin)), [""; 0]);
    });
}

#[test]
fn a_token_that_has_had_many_objects_still_loses_each_ones_past() {
    let node = Node::embedded();
    let moves = (0..40).map(|n| updated("passed", json!({"object_id": format!("holder-{n}-")})));
    node.admin.publish(json!([created("passed", json!({"data": 1}))])).ok();
    node.admin.publish(moves.collect()).ok();
    node.admin.post(ERASE, json!({"object_id": "holder-30-"})).ok();
    node.admin.wait_for_erasures();
    let text = node.readable_in_log(None);
    assert!(!text.contains("holder-30-") && text.contains("holder-39-"));
}

#[test]
fn more_tokens_than_fit_one_commit_are_reported_and_erased_across_a_crash() {
    let nats = NatsServer::with("max_payload: 200KB\n");
    let mut node = Node::on(&nats);
    let token = |n| of(ANN, &format!("{n:0300}"), json!({"data": n}));
    for batch in &(0..3_000).chunks(200) {
        node.admin.publish(batch.map(token).collect()).ok();
    }
    let report = node.cli(&["subject", "report", ANN, "--json"], "").json();
    assert_eq!(each(&report["tokens"], "id").into_iter().unique().count(), 3_000);
    let cursor = node.admin.post(REPORT, json!({"object_id": ANN})).ok()["next"].take();
    node.admin.post(REPORT, json!({"object_id": BOB, "cursor": cursor})).expect(400);

    let left = |admin: &Http| admin.search(json!({"limit": 0})).ok()["total"].as_u64().unwrap();
    let mut command = node.cli_command(&["subject", "erase", ANN, "--yes"]);
    let mut erasing = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    wait_until("the first deletes", || left(&node.admin) < 3_000);
    node.kill();
    erasing.wait().unwrap();
    node.start();
    // The first run may have ended before the kill.
    assert!([200, 404].contains(&node.admin.post(ERASE, json!({"object_id": ANN})).status));
    node.admin.post(REPORT, json!({"object_id": ANN})).expect(404);
    assert_eq!(left(&node.admin), 0);
}
