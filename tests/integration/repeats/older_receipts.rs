//! What producers did before receipts had a sender and content.

use serde_json::{Value, json};

use super::{numbered, producer, status, unnamed};
use crate::support::*;

fn restored() -> (Node, Value) {
    let node = Node::new(None, &[]);
    node.tool(&["restore", &fixture("producers-2/backup")]).ok();
    let sent = std::fs::read_to_string(fixture("producers-2/sent.json")).unwrap();
    (node.started(), serde_json::from_str(&sent).unwrap())
}

fn key(node: &Node, sent: &Value, name: &str) -> Http {
    node.admin.key(sent["keys"][name].as_str().unwrap())
}

#[test]
fn a_true_repeat_is_a_duplicate_and_other_content_a_conflict() {
    let (node, sent) = restored();
    let checkout = key(&node, &sent, "checkout");
    assert_eq!(status(checkout.publish(sent["checkout"].clone())), ["duplicate"; 8].join(" "));
    for other in [
        numbered("1", created("kept", ssn("999-99-9999"))),
        numbered("1", created("another", json!({"data": 1}))),
        unnamed("2", json!({"data": "another"})),
        numbered("3", created("another", json!({"data": 1}))),
        numbered("6", updated("patched", json!({"data": {"n": 3}}))),
    ] {
        checkout.publish(other).expect(409);
    }
    let (file, map) =
        (fixture("producers-2/cards.csv"), "data.number=card_number,object_id=customer_id");
    for key in [node.admin.clone(), producer(&node.admin, "reveal")] {
        let printed =
            node.cli(&["import", &file, "--map", map, "--api-key", key.api_key()], "").ok();
        assert!(printed.starts_with("0 applied, 2 duplicates"), "{printed}");
    }
}

#[test]
fn they_swallow_no_other_applications_events() {
    let (node, sent) = restored();
    let (payroll, newcomer) = (key(&node, &sent, "payroll"), producer(&node.admin, "mask"));
    for id in ["1", "2", "3", "4", "5", "6", "8"] {
        assert_eq!(
            status(payroll.publish(unnamed(id, json!({"data": "unnamed"})))),
            "applied",
            "{id}"
        );
    }
    assert_eq!(status(newcomer.publish(unnamed("7", json!({"data": "erased"})))), "applied");
    let (node, sent) = restored();
    let events = [
        numbered("4", updated("kept", json!({"tags": ["new"]}))),
        numbered("6", updated("patched", json!({"data": {"n": 2}}))),
        numbered("8", event("token.deleted", "changed")),
    ];
    assert_eq!(
        status(key(&node, &sent, "payroll").publish(json!(events))),
        "applied applied applied"
    );
}

#[test]
fn revisions_cursors_and_test_applications_carry_over() {
    let (node, sent) = restored();
    let revision = node.admin.token("kept")["revision"].clone();
    let change = with(updated("kept", json!({"tags": ["new"]})), json!({"if_revision": revision}));
    let result = node.admin.publish(change.clone()).ok();
    assert!(result["results"][0]["revision"].as_u64() > revision.as_u64());
    node.admin.publish(change).expect(409);
    let (changes, _) = key(&node, &sent, "billing").changes_after(sent["cursor"].as_str().unwrap());
    assert_eq!(each(&json!(changes), "token_id"), ["kept"]);

    let shop = key(&node, &sent, "TESTshop");
    let own = shop.get("/applications/key").ok();
    assert_eq!(own["test"], true);
    let path = format!("/applications/{}", own["id"].as_str().unwrap());
    node.admin.put(&path, json!({"name": "shop", "permissions": ["token:read"]})).ok();
    shop.token("on-twin");
    shop.get("/vault/v1/tokens/kept").expect(404);
}
