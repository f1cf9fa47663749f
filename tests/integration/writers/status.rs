//! What makes a token valid, or active, again.

use serde_json::json;

use crate::support::*;

#[test]
fn only_a_new_number_or_expiry_makes_a_card_valid() {
    let node = Node::embedded();
    node.admin.publish(created("1", card(VISA, 1, 2039))).ok();
    let merchant = gateway::merchant(&node.admin, "shop");
    for (data, wanted) in [
        (json!({"cardholder_name": "Quinn Rivera"}), "INVALID"),
        (json!({"number": VISA, "expiration_year": 2039, "cvc": "123"}), "INVALID"),
        (json!({"expiration_year": 2041}), "VALID"),
        (json!({"number": MASTERCARD}), "VALID"),
        (json!({"expiration_month": null, "expiration_year": null}), "INVALID"),
    ] {
        let closed = updated("1", json!({"status": "INVALID"}));
        node.admin.publish(json!([closed, updated("1", json!({"data": data}))])).ok();
        assert_eq!(gateway::retrieve(&merchant, "1")["status"], wanted, "{data}");
    }
}

#[test]
fn a_restore_that_leaves_a_token_archived_is_a_conflict() {
    let node = Node::embedded();
    let admin = &node.admin;
    let lapsed = created("own", json!({"data": 1, "expires_at": "2020-01-01"}));
    let held = created("held", json!({"data": 1, "object_id": "ann", "collection": "people"}));
    let ended = json!({"type": "object.updated", "collection": "people", "object_id": "ann", "object": {"expires_at": "2020-01-01"}});
    admin.publish(json!([lapsed, held, ended])).ok();
    for id in ["own", "held"] {
        assert!(
            admin
                .publish(event("token.restored", id))
                .expect(409)
                .to_string()
                .contains("stay archived")
        );
    }
    let restore = "/api/pvlt/1.0/data/collections/people/tokens?reason=Maintenance&token_ids=held&options=archived&expiration_secs=";
    admin.send("PATCH", restore, "{}").expect(409);
    admin.publish(dated(event("token.restored", "own"), "2019-01-01")).expect(409);
    admin
        .publish(json!([
            updated("own", json!({"expires_at": null})),
            event("token.restored", "own")
        ]))
        .ok();
    assert_eq!(admin.find(""), ["own"]);
}
