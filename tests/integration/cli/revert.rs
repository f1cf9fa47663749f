//! Undoing a producer's changes.

use serde_json::{Value, json};

use crate::support::*;

fn state(admin: &Http, id: &str) -> Value {
    let mut token = admin.token(id);
    token
        .as_object_mut()
        .unwrap()
        .retain(|name, _| !["revision", "modified_at", "modified_by"].contains(&name.as_str()));
    token
}

#[test]
fn it_undoes_what_it_can_and_lists_the_rest() {
    let node = Node::embedded();
    let (admin, buggy) = (
        &node.admin,
        node.admin.application(
            json!({"name": "buggy", "rules": [rule(1, "/", "reveal", &TOKEN_RIGHTS)]}),
        ),
    );
    let rich = r#"{"type":"token.created","token_id":"rich","token":{"data":{"a":{"b":12345678901234567.89},"c":[1]},
        "metadata":{"k":"v"},"tags":["x"],"object_id":"ann"}}"#;
    admin.send("POST", "/vault/v1/events", rich).ok();
    admin.load(0..1_200);
    buggy.publish(updated("t0", json!({"tags": ["earlier"]}))).ok();
    let (since, ids) = (dividing_time(), ["rich", "t0", "t1", "t2", "t1199"]);
    let before = ids.map(|id| state(admin, id));

    let spoil = json!({"data": {"a": {"d": 1}, "c": null}, "metadata": {"k": null, "l": "w"}, "tags": [], "object_id": "bob",
        "containers": ["/wrong/"], "mask": "{{ data.a.d }}", "expires_at": "2040-01-01"});
    buggy
        .publish(json!([
            dated(updated("rich", spoil), "2020-01-01"),
            event("token.archived", "rich"),
            event("token.archived", "t1")
        ]))
        .ok();
    for batch in [2..1_000, 1_000..1_200] {
        buggy
            .publish(
                batch
                    .map(|n| updated(&format!("t{n}"), json!({"metadata": {"bug": "1"}})))
                    .collect(),
            )
            .ok();
    }
    buggy
        .publish(json!([
            event("token.deleted", "t3"),
            event("token.deleted", "t4"),
            created("t4", json!({"data": 4})),
            created("new", json!({"data": 1}))
        ]))
        .ok();
    admin.publish(updated("t5", json!({"tags": ["mended"]}))).ok();
    let until = dividing_time();
    buggy.publish(updated("t6", json!({"tags": ["later"]}))).ok();

    let revert = |flag| {
        node.cli(
            &["revert", "--application", "buggy", "--since", &since, "--until", &until, flag],
            "",
        )
    };
    assert!(revert("--dry-run").stdout.starts_with("1198 reverted, 4 left"));
    assert_eq!(admin.token("t1")["status"], "archived");
    for count in ["1198 reverted, 4 left\n", "0 reverted, 4 left\n"] {
        let outcome = revert("--yes");
        assert_eq!((outcome.succeeded, &*outcome.stdout), (false, count), "{}", outcome.stderr);
        for listed in [
            r#""t3": it was deleted"#,
            r#""t4": it was deleted"#,
            r#""t5": it has a later change"#,
            r#""t6": it has a later change"#,
        ] {
            assert!(outcome.stderr.contains(listed), "{}", outcome.stderr);
        }
    }
    assert_eq!(ids.map(|id| state(admin, id)), before);
    assert!(admin.get("/vault/v1/tokens/rich").text.contains("12345678901234567.89"));
    assert_eq!(
        (admin.find("status:archived"), admin.find("metadata.bug:1")),
        (vec!["new".into(), "t4".into()], vec!["t6".into(), "t5".into()])
    );
    node.cli(&["revert", "--application", "bugy", "--since", &since, "--yes"], "")
        .fails_with("has no call");
}
