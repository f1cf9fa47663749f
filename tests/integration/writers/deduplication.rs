//! A deduplicated create gives a token that holds what was sent.

use serde_json::{Value, json};

use crate::support::*;

fn tenant(node: &Node, name: &str, deduplication: &str) -> Http {
    let settings =
        json!({"deduplicate_tokens": true, "deduplication": deduplication, "cvc_retention": 600});
    node.admin.tenant(name, settings)
}

#[track_caller]
fn save(key: &Http, token: Value) -> String {
    key.post("/tokens", token).expect(201)["id"].as_str().unwrap().to_owned()
}

fn page(admin: &Http) -> Http {
    admin.application(json!({"type": "public", "permissions": ["token:create", "token:update"]}))
}

#[test]
fn its_token_has_the_expiry_pin_and_owner_that_were_sent() {
    let node = Node::embedded();
    for (name, deduplication) in [("reads", "read_existing"), ("updates", "update_existing")] {
        let admin = tenant(&node, name, deduplication);
        let checkout = admin.application(json!({"permissions": ["token:create"]}));
        for (key, number) in
            [(&admin, VISA), (&checkout, MASTERCARD), (&page(&admin), "4242424242424242")]
        {
            let first = save(key, card(number, 5, 2033));
            assert_eq!(save(key, card(number, 5, 2033)), first);
            let renewed = save(key, card(number, 5, 2038));
            assert_eq!(admin.token(&renewed)["card_expiry"], "2038-05");
            assert_eq!(renewed == first, name == "updates" && number == VISA);
            assert_eq!(save(key, card(number, 5, 2038)), renewed);

            for more in [
                json!({"object_id": "ann"}),
                json!({"object_id": "bob"}),
                json!({"expires_at": "2999-01-01T00:00:00Z"}),
                json!({"expires_at": null}),
            ] {
                assert_has(
                    &admin.token(&save(key, with(card(number, 5, 2038), more.clone()))),
                    &more,
                );
            }
            for pin in ["1111", "2222"] {
                let gift = json!({"type": "gift_card", "data": {"number": number, "pin": pin}});
                assert_eq!(admin.token(&save(key, gift))["data"]["pin"], pin);
            }
        }
    }
}

#[test]
fn a_public_key_changes_no_stored_token() {
    let node = Node::embedded();
    let admin = tenant(&node, "shop", "update_existing");
    let page = page(&admin);
    let with_code = |code: &str| {
        let mut token = card(VISA, 5, 2033);
        token["data"]["cvc"] = code.into();
        token
    };
    let shared = |strategy| {
        let token = with(ssn("123-45-6789"), json!({"strategy": strategy, "object_id": "ann"}));
        json!({"type": "token.created", "token": token})
    };
    let first = save(&admin, with_code("123"));
    save(&admin, card(MASTERCARD, 5, 2033));
    admin.publish(json!([shared("pci"), shared("deterministic")])).ok();
    let before = admin.search(json!({})).ok()["tokens"].clone();

    assert_ne!(save(&page, with_code("999")), first);
    assert_ne!(save(&page, card(VISA, 5, 2033)), first);
    save(&page, with(card(MASTERCARD, 5, 2033), json!({"metadata": {"by": "a stranger"}})));
    page.publish(shared("pci")).ok();
    page.publish(shared("deterministic")).expect(403);
    for token in before.as_array().unwrap() {
        assert_eq!(admin.token(token["id"].as_str().unwrap()), *token);
    }
}

#[test]
fn a_limited_key_cannot_try_pins() {
    let node = Node::embedded();
    let admin = tenant(&node, "shop", "read_existing");
    let gift =
        |pin: u32| json!({"type": "gift_card", "data": {"number": VISA, "pin": pin.to_string()}});
    let (stored, page) = (save(&admin, gift(1020)), page(&admin));
    assert!((1000..1030).all(|pin| save(&page, gift(pin)) != stored));
}

#[test]
fn one_token_for_each_card_is_never_given_with_another_expiry() {
    let node = Node::embedded();
    let admin = node.admin.tenant("shop", json!({"token_management": "UNIQUE_CARD"}));
    let till = admin.application(json!({"name": "till", "permissions": ["token:create"]}));
    let till = gateway::signed_in(&till, "till");
    let mut body = gateway::card_body(VISA);
    let first = gateway::save(&till, body.clone());
    assert_eq!(gateway::save(&till, body.clone()), first);
    body["sourceOfFunds"]["provided"]["card"]["expiry"]["year"] = "41".into();
    assert!(gateway::refusal(till.post("/token", body.clone())).contains("another expiry"));
    assert_eq!(gateway::save(&gateway::merchant(&admin, "office"), body), first);
    assert_eq!(admin.token(&first)["card_expiry"], "2041-01");
}

#[test]
fn it_shares_no_token_with_an_owner_or_a_mask_that_was_not_sent() {
    let node = Node::embedded();
    let admin = tenant(&node, "shop", "read_existing");
    let variants = [json!({"object_id": "ann"}), json!({}), json!({"mask": {"number": "hidden"}})];
    let ids = variants.map(|more| save(&admin, with(card(VISA, 5, 2038), more)));
    assert!(ids[0] != ids[1] && ids[1] != ids[2], "{ids:?}");

    let joined = |more| json!({"type": "token.created", "token": with(json!({"data": 1, "strategy": "pci"}), more)});
    admin.publish(joined(json!({"object_id": "ann"}))).ok();
    for more in [
        json!({"mask": "x"}),
        json!({"search_indexes": ["{{ data }}"]}),
        json!({"status": "INVALID"}),
    ] {
        admin.publish(joined(more)).expect(409);
    }
    page(&admin).publish(joined(json!({"strategy": "deterministic"}))).expect(403);
}
