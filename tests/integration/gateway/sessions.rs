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
    assert_has(&shop.put(&path, with_order).ok(), &reply("SUCCESS", "0000000001"));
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
    for reply in [
        sibling.post("/token", from_session),
        sibling.put(&path, card_body(VISA)),
        sibling.get(&path),
    ] {
        assert_eq!(refusal(reply), format!("Unable to find session {id} for merchant sibling"));
    }
}

fn start(merchant: &Http) -> String {
    let started = merchant.post("/session", json!({"apiOperation": "CREATE_SESSION"})).expect(201);
    format!("/session/{}", started["session"]["id"].as_str().unwrap())
}

#[test]
fn a_session_shows_its_details_masked() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let path = start(&shop);
    assert_eq!(shop.get(&path).ok().get("sourceOfFunds"), None);
    let half = json!({"expiry": {"year": "09"}, "brand": "UNKNOWN", "scheme": "OTHER", "fundingMethod": "UNKNOWN"});
    let card = json!({
        "number": "450875xxxxxx1019", "expiry": {"month": "1", "year": "39"},
        "brand": "VISA", "scheme": "VISA", "fundingMethod": "UNKNOWN",
    });
    let gift = json!({"number": "603600xxxxxx2222", "pin": "xxxx", "brand": "LOCAL_BRAND_ONLY", "scheme": "OTHER"});
    let ach = json!({
        "routingNumber": "123123123", "bankAccountNumber": "xxxxxxxxxxxx3456",
        "accountIdentifier": "123123123/xxxxxxxxxxxx3456",
    });
    for (sent, shown) in [
        (
            source("CARD", "card", json!({"expiry": {"year": "09"}, "securityCode": "123"})),
            source("CARD", "card", half),
        ),
        (card_body(VISA), source("CARD", "card", card)),
        (gift_body(GIFT), source("GIFT_CARD", "giftCard", gift)),
        (ach_body("123123123"), source("ACH", "ach", ach)),
    ] {
        let updated = shop.put(&path, sent).ok();
        assert_has(&updated, &shown);
        assert_eq!(
            shop.get(&format!("{path}?responseControls.sensitiveData=UNMASK")).ok(),
            updated
        );
    }

    let strict = json!({"name": "strict", "permissions": ["token:create"], "card_masking": "0.4"});
    let strict = signed_in(&node.admin.application(strict), "strict");
    let updated = strict.put(&start(&strict), card_body(VISA)).ok();
    assert_eq!(provided(&updated)["card"]["number"], "xxxxxxxxxxxx1019");
}

#[test]
fn an_operation_that_the_route_does_not_do_is_refused() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let asking = |operation: &str| with(card_body(VISA), json!({"apiOperation": operation}));
    let (session, token) = (start(&shop), format!("/token/{}", save(&shop, asking("TOKENIZE"))));
    for reply in [
        shop.post("/session", json!({"apiOperation": "CREATE_CHECKOUT_SESSION"})),
        shop.post("/session", json!({"apiOperation": "INITIATE_CHECKOUT"})),
        shop.put(&session, asking("UPDATE_SESSION_FROM_WALLET")),
        shop.post("/token", asking("TOKENIZE_BROWSER_PAYMENT")),
        shop.send("DELETE", &token, asking("VOID").to_string()),
    ] {
        let wanted = json!({"field": "apiOperation", "validationType": "UNSUPPORTED"});
        assert_has(&reply.expect(400)["error"], &wanted);
    }
    assert_eq!(shop.get(&session).ok()["session"]["updateStatus"], "NO_UPDATE");
    assert_eq!(node.admin.find("").len(), 1);
}
