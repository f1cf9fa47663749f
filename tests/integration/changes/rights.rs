//! The feed shows a caller no more than its present rights do.

use serde_json::json;

use super::{in_container, told};
use crate::support::*;

const READING: [&str; 2] = ["token:read", "token:search"];

#[test]
fn a_reader_hears_of_its_containers_and_of_what_leaves_them() {
    let node = Node::embedded();
    let (admin, mut mirror) = (&node.admin, Mirror::default());
    let reader = admin.application(json!({"rules": [rule(1, "/a/", "reveal", &READING)]}));
    let moved = |id, container| updated(id, json!({"containers": [container]}));
    let mut step = |events, wanted: &[&str]| {
        admin.publish(events).ok();
        let (changes, _) = reader.changes_after(&mirror.cursor);
        assert_eq!(told(&changes), wanted);
        assert!(!json!(changes).to_string().contains("/b/"));
        mirror.assert_follows(&reader);
    };
    let [x, y, z] = ["x", "y", "z"].map(|id| in_container(id, "/a/"));
    step(json!([x, y, z, in_container("hidden", "/b/")]), &["created x", "created y", "created z"]);
    step(moved("x", "/b/"), &["updated x"]);
    step(updated("x", json!({"tags": ["unseen"]})), &[]);
    step(moved("x", "/a/"), &["updated x"]);
    // The move is erased with the token, so the delete must reach the reader.
    step(json!([moved("y", "/b/"), event("token.deleted", "y")]), &["deleted ?"]);
    step(json!(["hidden", "z"].map(|id| event("token.deleted", id))), &["deleted z"]);
}

#[test]
fn an_old_change_shows_no_more_than_the_token_does_now() {
    let node = Node::embedded();
    let admin = &node.admin;
    let rules = [rule(1, "/a/", "mask", &READING), rule(2, "/r/", "redact", &READING)];
    let reader = admin.application(json!({"rules": rules}));
    let open = json!({"data": "a secret", "mask": "{{ data }}", "containers": ["/a/"]});
    let [moved, redacted] = ["moved", "redacted"].map(|id| in_container(id, "/a/"));
    admin.publish(json!([created("open", open), moved, redacted])).ok();
    let shown = || json!(reader.changes_after("start").0).to_string();
    assert!(shown().contains("a secret") && shown().contains(r#""1019""#));
    admin
        .publish(json!([
            updated("open", json!({"mask": "hidden"})),
            updated("moved", json!({"containers": ["/b/"]})),
            updated("redacted", json!({"containers": ["/r/"]})),
        ]))
        .ok();
    assert!(!shown().contains("a secret") && !shown().contains(r#"1019""#), "{}", shown());
}

#[test]
fn a_reader_that_waits_loses_its_rights_at_once() {
    let node = Node::embedded();
    let reader = node.admin.application(json!({"permissions": READING}));
    let id = reader.get("/applications/key").ok()["id"].take();
    let wait = format!("/vault/v1/changes?wait=25&cursor={}", reader.changes_after("now").1);
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| reader.get(&wait));
        node.admin.get("/vault/v1/changes?wait=1&cursor=now").ok();
        node.admin.delete(&format!("/applications/{}", id.as_str().unwrap())).expect(204);
        node.admin.publish(in_container("later", "/a/")).ok();
        waiting.join().unwrap().expect(401);
    });
}

#[test]
fn a_cursor_holds_only_under_the_read_rights_that_made_it() {
    let node = Node::embedded();
    let reads = |container, transform| json!([rule(1, container, transform, &["token:read"])]);
    let billing = node.admin.application(json!({"rules": reads("/pci/", "mask")}));
    let path =
        format!("/applications/{}", billing.get("/applications/key").ok()["id"].as_str().unwrap());
    let grant = |rules| node.admin.put(&path, json!({"name": "renamed", "rules": rules})).ok();
    let (_, cursor) = billing.changes_after("start");
    let resume =
        |key: &Http, wait: u32| key.get(&format!("/vault/v1/changes?wait={wait}&cursor={cursor}"));

    grant(json!([
        rule(1, "/pci/", "reveal", &["token:read"]),
        rule(2, "/", "mask", &["token:search"])
    ]));
    resume(&billing, 0).ok();
    resume(&node.admin.application(json!({"rules": reads("/pci/", "mask")})), 0).ok();
    resume(&node.admin, 0).expect(409);
    for rules in [reads("/bank/", "mask"), reads("/", "mask"), reads("/pci/", "redact")] {
        grant(reads("/pci/", "mask"));
        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| resume(&billing, 30));
            grant(rules);
            assert!(
                waiting.join().unwrap().expect(409)["detail"]
                    .as_str()
                    .unwrap()
                    .contains("from its start")
            );
        });
        billing.changes_after("start");
    }
}
