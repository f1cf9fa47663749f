//! Email addresses, phone numbers and IBANs, and finding any number by `number:`.

use serde_json::json;

use crate::support::*;

#[test]
fn each_is_stored_in_one_form_masked_and_found_in_any_spelling() {
    let node = Node::embedded();
    let masked = node.admin.application(json!({"permissions": ["token:read", "token:search"]}));
    for (kind, [sent, stored, shown], searches) in [
        (
            "email",
            ["Ann@Example.com", "Ann@Example.com", "A**@Example.com"],
            &["data:ann@EXAMPLE.com"][..],
        ),
        ("email", ["a@example.com", "a@example.com", "*@example.com"], &["data:A@example.com"]),
        (
            "phone_number",
            ["+44 (0)20 7946 0958", "+442079460958", "XXXXXXXXX0958"],
            &[
                r#"data:"0044 20 7946-0958""#,
                "data:442079460958",
                "number:+4402079460958",
                "last4:0958",
            ],
        ),
        (
            "iban",
            ["de89 3704 0044 0532 0130 00", "DE89370400440532013000", "DEXXXXXXXXXXXXXXXX3000"],
            &[r#"data:"DE89 37040044 0532013000""#, "number:de89-3704-0044-0532-0130-00"],
        ),
    ] {
        let made = node.admin.post("/tokens", json!({"type": kind, "data": sent})).expect(201);
        let id = made["id"].as_str().unwrap();
        let twin = &*format!("twin-of-{id}");
        node.admin.publish(created(twin, json!({"type": kind, "data": stored}))).ok();
        assert_has(&node.admin.token(id), &json!({"type": kind, "data": stored}));
        assert_eq!(masked.token(id)["data"], shown);
        for query in searches {
            assert_eq!(masked.find(query), [twin, id], "{query}");
        }
        assert_eq!(masked.find(&format!("fingerprint:{}", made["fingerprint"])), [twin, id]);
    }
}

#[test]
fn a_whole_number_finds_its_token_without_search_indexes() {
    let node = Node::embedded();
    let bank = json!({"routing_number": "021000322", "account_number": "004412345678"});
    node.admin
        .publish(json!([
            created("card", card(VISA, 1, 2039)),
            created("pan", json!({"type": "card_number", "data": VISA})),
            created("bank", json!({"type": "bank", "data": bank})),
            created(
                "ssn",
                with(
                    ssn("123-45-6789"),
                    json!({"search_indexes": [], "mask": "{{ data | last4 }}"})
                )
            ),
            created("text", json!({"data": VISA})),
        ]))
        .ok();
    for (number, ids) in [
        ("4508 7500-1574 1019", &["pan", "card"][..]),
        ("004412345678", &["bank"]),
        ("4412345678", &[]),
        ("021000322", &[]),
        ("123456789", &["ssn"]),
        ("6789", &[]),
    ] {
        assert_eq!(node.admin.find(&format!(r#"number:"{number}""#)), ids, "{number}");
    }
    assert_has(
        &node.admin.token("ssn"),
        &json!({"search_indexes": [], "mask": "{{ data | last4 }}"}),
    );
    assert_has(&node.admin.token("card"), &json!({"search_indexes": null, "mask": null}));
}
