//! What a search finds.

use super::*;

#[test]
fn each_operator_and_field_pair_finds_its_tokens_newest_first() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let bank = json!({"routing_number": "123123123", "account_number": "1234567890123456"});

    let tokens = [
        ("dec29", card(VISA, 12, 2029), "2020-01-01T00:00:00Z"),
        ("jan30", card(VISA, 1, 2030), "2020-01-02T00:00:00.0004Z"),
        ("feb30", card(MASTERCARD, 2, 2030), "2020-01-03T00:00:00Z"),
        ("gift", json!({"type": "gift_card", "data": {"number": VISA}}), "2019-01-01"),
        ("ach", json!({"type": "bank", "data": bank}), "2019-01-01"),
        ("ssn", ssn("123-45-6789"), "2020-06-01"),
        ("oneway", with(card(VISA, 1, 2030), json!({"strategy": "pci_oneway"})), "2020-06-01"),
        ("archived", card(VISA, 1, 2030), "2020-06-01"),
    ];
    let creates = tokens.map(|(id, token, time)| dated(created(id, token), time));
    node.admin.publish(json!(creates)).ok();
    let update = dated(updated("ach", json!({"tags": ["new"]})), "2021-01-01");
    node.admin.publish(json!([update, event("token.archived", "archived")])).ok();

    let expiry = "sourceOfFunds.provided.card.expiry";
    let account = "sourceOfFunds.provided.ach.accountIdentifier";
    for (operator, field, value, wanted) in [
        ("EQ", "token", "gift", &["gift"][..]),
        ("EQ", "token", "GD1209-0160 0149 0098 6248", &[]),
        ("EQ", "token", "ssn", &[]),
        ("EQ", "token", "archived", &[]),
        ("EQ", NUMBER, VISA, &["jan30", "dec29"]),
        ("EQ", NUMBER, "450875xxxxxx1019", &[]),
        ("EQ", "sourceOfFunds.provided.giftCard.number", VISA, &["gift"]),
        ("EQ", account, "123123123/1234567890123456", &["ach"]),
        ("EQ", account, "021000322/1234567890123456", &[]),
        ("EQ", account, VISA, &[]),
        ("EQ", expiry, "0130", &["jan30"]),
        ("LE", expiry, "0130", &["jan30", "dec29"]),
        ("LE", expiry, "1229", &["dec29"]),
        ("LE", expiry, "1129", &[]),
        ("GT", "usage.lastUpdated", "2020-01-01T23:59:59.999Z", &["ach", "feb30", "jan30"]),
        ("GT", "usage.lastUpdated", "2020-01-02T00:00:00.000Z", &["ach", "feb30"]),
        ("GT", "usage.lastUpdated.time", "2020-01-03T01:00:00+01:00", &["ach"]),
        ("GT", "usage.lastUpdated", "2021-01-01T00:00:00Z", &[]),
    ] {
        assert_eq!(find(&shop, operator, field, value), wanted, "{operator} {field} {value}");
    }

    let nothing = search_path("EQ", "token", "none");
    assert_eq!(shop.get(&nothing).ok(), json!({"result": "SUCCESS"}));
    assert_eq!(
        shop.get(&format!("{nothing}&nextPage=&correlationId=a+b%26%C3%A9")).ok(),
        json!({"result": "SUCCESS", "correlationId": "a b&é"})
    );
}

#[test]
fn one_card_is_found_through_all_three_vendor_apis() {
    let node = Node::embedded();
    let id = save(&merchant(&node.admin, "shop"), card_body(VISA));

    let basis_theory = node.admin.post("/tokens/search", json!({"query": "last4:1019"})).ok();
    assert_eq!(each(&basis_theory["data"], "id"), [id.as_str()]);
    assert_eq!(basis_theory["data"][0]["data"]["number"], VISA);
    let piiano = "/api/pvlt/1.0/data/collections/default/query/tokens?reason=Analytics";
    let entries = node.admin.post(piiano, json!({"token_ids": [id]})).ok();
    assert_eq!(each(&entries, "token_id"), [id.as_str()]);
    assert_eq!(find(&signed_in(&node.admin, "admin"), "EQ", NUMBER, VISA), [id.as_str()]);
    assert_eq!(node.admin.find(""), [id]);
}

#[test]
fn the_query_string_reaches_neither_the_log_nor_the_disk() {
    let mut node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let writer = node.admin.application(json!({"permissions": ["token:create"]}));
    save(&shop, card_body(VISA));
    let path = format!("{}&correlationId=order-marker", search_path("EQ", NUMBER, VISA));
    for (client, path, status) in [
        (&shop, path.clone(), 200),
        (&shop, format!("{path}&limit={VISA}"), 400),
        (&shop, format!("{path}&{VISA}=1"), 400),
        (&shop, format!("/token/{VISA}"), 400),
        (&shop, format!("/unknown{path}"), 404),
        (&version(&shop, VISA), path.clone(), 404),
        (&shop.key("wrong"), path.clone(), 401),
        (&signed_in(&writer, "app"), path.clone(), 403),
    ] {
        let reply = client.get(&path);
        assert_eq!((reply.status, reply.text.contains(VISA)), (status, false), "{path}");
    }
    node.stop();
    assert!(node.log().contains("/tokenSearch"), "the requests were not logged at all");
    for secret in [VISA, "order-marker"] {
        assert_no_file_holds(&node.path(""), secret);
    }
}
