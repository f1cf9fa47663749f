//! The token record, from its creation to its deletion.

use super::*;

#[test]
fn save_retrieve_and_search_give_the_whole_record() {
    let node = Node::embedded();
    let rules = [rule(1, "/", "reveal", &TOKEN_RIGHTS)];
    let shop = signed_in(&node.admin.application(json!({"name": "shop", "rules": rules})), "shop");
    let ach = json!({
        "routingNumber": "123123123", "accountType": "CONSUMER_SAVINGS",
        "bankAccountHolder": "Ann Lee", "secCode": "WEB",
    });
    let card = |brand, scheme, number| {
        json!({
            "brand": brand, "scheme": scheme, "number": number,
            "expiry": "0509", "fundingMethod": "UNKNOWN",
        })
    };
    let expiry = json!({"month": "5", "year": "09"});
    let given = |number| json!({"number": number, "expiry": expiry, "securityCode": "100"});
    let gift = json!({"brand": "LOCAL_BRAND_ONLY", "scheme": "OTHER"});
    for (kind, group, given, shown) in [
        ("CARD", "card", given(MASTERCARD), card("MASTERCARD", "MASTERCARD", "512345xxxxxx0008")),
        ("CARD", "card", given("345678901234564"), card("AMEX", "AMEX", "345678xxxxx4564")),
        ("CARD", "card", given("6521500000000006"), card("RUPAY", "RUPAY", "652150xxxxxx0006")),
        ("CARD", "card", given("2200000000000004"), card("UNKNOWN", "OTHER", "220000xxxxxx0004")),
        (
            "GIFT_CARD",
            "giftCard",
            json!({"number": GIFT, "pin": "123456", "expectedLocalBrand": "Books"}),
            with(
                gift.clone(),
                json!({"number": "603600xxxxxx2222", "pin": "xxxxxx", "localBrand": "Books"}),
            ),
        ),
        (
            "GIFT_CARD",
            "giftCard",
            json!({"number": "1234567890"}),
            with(gift, json!({"number": "xxxxxx7890"})),
        ),
        (
            "ACH",
            "ach",
            with(ach.clone(), json!({"bankAccountNumber": "1234567890123456"})),
            with(
                ach,
                json!({
                    "bankAccountNumber": "xxxxxxxxxxxx3456",
                    "accountIdentifier": "123123123/xxxxxxxxxxxx3456",
                }),
            ),
        ),
    ] {
        let body = with(source(kind, group, given), json!({"correlationId": "c1"}));
        let saved = shop.post("/token", body).expect(201);
        let (id, time) = (saved["token"].as_str().unwrap(), &saved["usage"]["lastUpdated"]);
        let record = json!({
            "token": id, "repositoryId": "default", "status": "VALID",
            "verificationStrategy": "BASIC",
            "usage": {"lastUpdated": time, "lastUpdatedBy": "shop", "lastUsed": time},
        });
        let record = with(record, source(kind, group, shown));
        let found = shop.get(&search_path("EQ", "token", id)).ok();
        assert_eq!(found, json!({"result": "SUCCESS", "page": {"token": [record]}}));
        let record = with(record, json!({"result": "SUCCESS"}));
        assert_eq!(retrieve(&shop, id), record);
        let response = json!({"gatewayCode": "BASIC_VERIFICATION_SUCCESSFUL"});
        assert_eq!(saved, with(record, json!({"response": response, "correlationId": "c1"})));
        assert_eq!(node.admin.token(id)["data"].get("cvc"), None);
    }
}

#[test]
fn the_version_decides_the_name_on_the_card_and_the_form_of_usage() {
    let node = Node::embedded();
    let shop = signed_in(&node.admin, "admin");
    let mut token = card(VISA, 1, 2039);
    token["data"]["cardholder_name"] = "Ann Lee".into();
    node.admin.publish(dated(created("t", token), "2020-01-02")).ok();

    let time = "2020-01-02T00:00:00.000Z";
    let flat = json!({"lastUpdated": time, "lastUpdatedBy": "admin", "lastUsed": time});
    let nested =
        json!({"lastUpdated": {"time": time, "merchantId": "admin"}, "lastUsedTime": time});
    for (number, name, usage) in [
        ("32", None, &flat),
        ("56", None, &flat),
        ("57", Some("Ann Lee"), &flat),
        ("99", Some("Ann Lee"), &flat),
        ("100", Some("Ann Lee"), &nested),
    ] {
        let record = retrieve(&version(&shop, number), "t");
        let shown = (provided(&record)["card"]["nameOnCard"].as_str(), &record["usage"]);
        assert_eq!(shown, (name, usage), "{number}");
    }
    for number in ["31", "101", "latest"] {
        assert_eq!(
            version(&shop, number).get("/token/t").expect(404)["error"]["explanation"],
            format!("Unsupported value for 'version = {number}'")
        );
    }
}

#[test]
fn the_bin_file_gives_funding_and_local_brand_by_longest_prefix() {
    let mut node = Node::new(None, &[]);
    node.flags = vec!["--bin-file".to_owned(), node.path_text("bins.csv")];
    let header = "prefix,funding_method,local_brand";
    for (text, cause) in [
        ("45,DEBIT,Dankort".to_owned(), "row 1: must name the columns"),
        ("prefix,funding,local_brand\n45,DEBIT,".to_owned(), "row 1: must name the columns"),
        (format!("{header}\n45,DEBIT,\n4x,DEBIT,"), "row 3: needs"),
        (format!("{header}\n45,PREPAID,"), "row 2: needs"),
        (format!("{header}\n45,DEBIT,CB"), "row 2: needs"),
    ] {
        node.write_file("bins.csv", text);
        let log = node.refuses_to_start(cause);
        assert!(log.contains("bins.csv"), "{log}");
    }

    let rows = "4,CREDIT,,US\r\n450875, DEBIT ,Dankort,DK\r\n34,,Corporate,US\r\n";
    node.write_file("bins.csv", format!("\u{feff}{header},country\r\n{rows}"));
    node.start();
    let shop = merchant(&node.admin, "shop");
    for (number, funding, local_brand) in [
        (VISA, "DEBIT", Some("Dankort")),
        ("4012000033330026", "CREDIT", None),
        ("345678901234564", "UNKNOWN", Some("Corporate")),
        (MASTERCARD, "UNKNOWN", None),
    ] {
        let saved = shop.post("/token", card_body(number)).expect(201);
        let card = &provided(&saved)["card"];
        assert_eq!(card["fundingMethod"], funding, "{number}");
        assert_eq!(card["localBrand"].as_str(), local_brand, "{number}");
    }
}

#[test]
fn a_token_is_updated_in_part_copied_and_deleted() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let id = save(&shop, card_body(VISA));
    let path = format!("/token/{id}");
    let data = |id: &str| node.admin.token(id)["data"].clone();

    shop.put(&path, source("CARD", "card", json!({"expiry": {"year": "41"}}))).ok();
    assert_eq!(data(&id), card(VISA, 1, 2041)["data"]);
    shop.put(&path, source("CARD", "card", json!({"number": MASTERCARD}))).ok();
    assert!(find(&shop, "EQ", NUMBER, VISA).is_empty());
    assert_eq!(find(&shop, "EQ", NUMBER, MASTERCARD), [id.as_str()]);
    assert!(refusal(shop.put(&path, gift_body(GIFT))).ends_with("It cannot change"));

    node.admin.publish(updated(&id, json!({"containers": ["/vip/"]}))).ok();
    let copy = save(&shop, json!({"sourceOfFunds": {"token": id}}));
    assert_eq!(data(&copy), card(MASTERCARD, 1, 2041)["data"]);
    let mut other_kind = ach_body("123123123");
    other_kind["sourceOfFunds"]["token"] = json!(id);
    for (id, container) in [(&copy, "/vip/"), (&save(&shop, other_kind), "/bank/high/")] {
        assert_eq!(node.admin.token(id)["containers"], json!([container]));
    }

    assert_eq!(shop.send("DELETE", &path, "{}").ok(), json!({"result": "SUCCESS"}));
    assert_eq!(find(&shop, "EQ", NUMBER, MASTERCARD), [copy]);
    node.admin.publish(created("ssn", ssn("123-45-6789"))).ok();
    for (method, path) in itertools::iproduct!(["GET", "PUT", "DELETE"], [&path, "/token/ssn"]) {
        assert!(refusal(shop.send(method, path, "")).starts_with("Unable to find token"));
    }
}

#[test]
fn producers_set_the_status_and_the_last_use() {
    let node = Node::embedded();
    let shop = merchant(&node.admin, "shop");
    let id = save(&shop, card_body(VISA));
    let (used, judged) = ("2024-05-06T07:08:09.000Z", "2024-06-01T00:00:00.000Z");
    let verdict = dated(updated(&id, json!({"status": "INVALID"})), judged);
    node.admin.publish(json!([updated(&id, json!({"usage": {"lastUsed": used}})), verdict])).ok();

    let found = shop.get(&search_path("EQ", NUMBER, VISA)).ok();
    let record = &found["page"]["token"][0];
    assert_eq!(record["status"], "INVALID");
    assert_eq!(record["usage"], json!({"lastUpdated": judged, "lastUsed": used}));
    node.admin.publish(updated(&id, json!({"tags": ["unrelated"]}))).ok();
    assert_eq!(retrieve(&shop, &id)["status"], "INVALID");

    assert_eq!(shop.put(&format!("/token/{id}"), card_body(VISA)).ok()["status"], "INVALID");
    let renewed = shop.put(&format!("/token/{id}"), card_body(MASTERCARD)).ok();
    let usage = &renewed["usage"];
    assert_eq!(
        [&renewed["status"], &usage["lastUpdatedBy"], &usage["lastUsed"]],
        ["VALID", "shop", used]
    );
}
