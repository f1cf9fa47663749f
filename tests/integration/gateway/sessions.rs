//! Payment sessions.

use super::*;

#[test]
fn a_session_collects_details_for_its_own_merchant() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let started = shop.send("POST", "/session", "").expect(201);
    let id = started["session"]["id"].as_str().unwrap();
    let reply = |status, version| {
        let session = json!({"id": id, "updateStatus": status, "version": version});
        json!({"merchant": "shop", "result": "SUCCESS", "session": session})
    };
    assert!((31..=35).contains(&id.len()));
    assert_eq!(started, reply("NO_UPDATE", "0000000000"));
    let (path, from_session) = (format!("/session/{id}"), json!({"session": {"id": id}}));
    assert_eq!(refusal(shop.post("/token", from_session.clone())), "Missing parameter");

    let with_order = with(card_body(FAILS_LUHN), json!({"order": {"amount": "5.00"}}));
    assert_eq!(shop.put(&path, with_order).ok(), reply("SUCCESS", "0000000001"));
    assert_eq!(
        refusal(shop.post("/token", from_session.clone())),
        "Value is invalid. It fails the Luhn check, so a digit is wrong"
    );
    shop.put(&path, json!({"sourceOfFunds": {"provided": {"card": {"number": VISA}}}})).ok();
    assert_no_file_holds(&node.path(""), VISA);
    assert!(node.admin.find("").is_empty());

    // Explicit fields beat the session, which beats the copied token.
    let copied = save(&shop, card_body(MASTERCARD));
    let june = json!({"card": {"expiry": {"month": "06"}}});
    for (more, wanted) in [
        (json!({}), card(VISA, 1, 2039)),
        (json!({"sourceOfFunds": {"token": copied, "provided": june}}), card(VISA, 6, 2039)),
    ] {
        let token = save(&shop, with(from_session.clone(), more));
        assert_eq!(node.admin.token(&token)["data"], wanted["data"]);
    }

    let sibling = merchant(&node.admin, "sibling");
    for reply in [sibling.post("/token", from_session), sibling.put(&path, card_body(VISA))] {
        assert_eq!(refusal(reply), format!("Unable to find session {id} for merchant sibling"));
    }
}
