//! Who shares a repository, and its strategies.

use itertools::Itertools;

use super::*;

fn repository(node: &Node, name: &str, settings: Value) -> Http {
    merchant(&node.admin.tenant(name, settings), "shop")
}

fn passes_luhn(number: &str) -> bool {
    let digits = number.bytes().rev().map(|digit| u32::from(digit - b'0'));
    let products = digits.zip([1, 2].into_iter().cycle()).map(|(digit, by)| digit * by);
    products.map(|product| product / 10 + product % 10).sum::<u32>() % 10 == 0
}

#[test]
fn merchants_share_a_repository_and_test_profiles_its_twin() {
    let node = Node::embedded();
    let admin = node.admin.tenant("ABC", json!({}));
    let [a, b, test_a, test_b] = ["a", "b", "TESTa", "TESTb"].map(|name| merchant(&admin, name));
    let (live, test) = (save(&a, card_body(VISA)), save(&test_a, card_body(VISA)));
    for (client, name, id, hidden, repository) in
        [(&b, "b", &live, &test, "ABC"), (&test_b, "TESTb", &test, &live, "TestABC")]
    {
        assert_eq!(find(client, "EQ", NUMBER, VISA), [id.as_str()]);
        let record = client.put(&format!("/token/{id}"), json!({})).ok();
        assert_eq!(
            [&record["repositoryId"], &record["usage"]["lastUpdatedBy"]],
            [repository, name]
        );
        assert!(refusal(client.get(&format!("/token/{hidden}"))).starts_with("Unable to find"));
    }
    assert!(find(&merchant(&node.admin, "a"), "EQ", NUMBER, VISA).is_empty());
    assert_eq!(test_a.at(&admin.url).find(""), [test]);
    assert_eq!(admin.find(""), [live]);
}

#[test]
fn generated_ids_have_the_form_of_their_strategy() {
    let node = Node::embedded();
    let random = merchant(&node.admin, "shop");
    let preserving = repository(&node, "p", json!({"token_generation": "PRESERVE_6_4"}));
    for (shop, body, first, last, length, is_luhn_valid) in [
        (&random, card_body(VISA), "9", "", 16, true),
        (&preserving, card_body(VISA), "450875", "1019", 16, false),
        (&preserving, card_body("4222222222222"), "9", "", 16, true),
        (&preserving, card_body("36227206271667"), "362272", "1667", 14, false),
        (&preserving, card_body("5000000000000000005"), "500000", "0005", 19, false),
        (&preserving, gift_body(GIFT), "603600", "2222", 16, false),
        (&preserving, gift_body("123456789012"), "9", "", 16, true),
        (&preserving, ach_body("123123123"), "9", "", 16, true),
    ] {
        let made = [(); 3].map(|()| save(shop, body.clone()));
        assert!(made.iter().all_unique(), "{made:?}");
        for id in made {
            assert!(id.starts_with(first) && id.ends_with(last), "{id}");
            assert_eq!((id.len(), passes_luhn(&id)), (length, is_luhn_valid), "{id}");
        }
        assert!(refusal(shop.put("/token/mine", body)).starts_with("Unable to find token mine"));
    }
    let path = format!("/token/{}", save(&preserving, card_body(VISA)));
    preserving.put(&path, card_body(VISA)).ok();
    assert!(refusal(preserving.put(&path, card_body(MASTERCARD))).contains("cannot change"));
}

#[test]
fn a_merchant_provides_ids_by_put_alone() {
    let node = Node::embedded();
    for (management, second_id) in [("UNIQUE_TOKEN", 201), ("UNIQUE_CARD", 400)] {
        let settings =
            json!({"token_generation": "MERCHANT_PROVIDED", "token_management": management});
        let shop = repository(&node, management, settings);
        assert_eq!(shop.put("/token/Mine1", card_body(VISA)).expect(201)["token"], "Mine1");
        shop.put("/token/Mine1", card_body(MASTERCARD)).ok();
        shop.put("/token/Mine2", card_body(MASTERCARD)).expect(second_id);
        for number in [VISA, MASTERCARD] {
            assert!(refusal(shop.post("/token", card_body(number))).ends_with("use PUT"));
        }
        for id in ["with-dash", &"a".repeat(41)] {
            let reply = shop.put(&format!("/token/{id}"), card_body(VISA));
            assert_eq!(reply.expect(400)["error"]["field"], "token");
        }
    }
}

#[test]
fn unique_card_keeps_one_token_for_each_account() {
    let node = Node::embedded();
    let admin = node.admin.tenant("u", json!({"token_management": "UNIQUE_CARD"}));
    let shop = merchant(&admin, "shop");
    let made = [card_body(VISA), gift_body(VISA), ach_body("123123123")].map(|body| {
        std::thread::scope(|scope| {
            let racing = [(); 3].map(|()| scope.spawn(|| save(&shop, body.clone())));
            let [first, others @ ..] = racing.map(|save| save.join().unwrap());
            assert_eq!(others, [first.as_str(); 2]);
            first
        })
    });
    assert_eq!(admin.find("").len(), made.len());

    let expiry = json!({"month": "02", "year": "40"});
    let renewed = source("CARD", "card", json!({"number": VISA, "expiry": expiry}));
    assert_eq!(save(&shop, renewed), made[0]);
    assert_eq!(provided(&retrieve(&shop, &made[0]))["card"]["expiry"], "0240");
    let other = format!("/token/{}", save(&shop, card_body(MASTERCARD)));
    assert!(refusal(shop.put(&other, card_body(VISA))).starts_with("Another token holds"));

    // A token whose value cannot change is still the account's one token.
    let amex = "345678901234564";
    let fixed = with(card(amex, 1, 2039), json!({"strategy": "deterministic"}));
    admin.publish(created("fixed", fixed)).ok();
    assert_eq!(save(&shop, card_body(amex)), "fixed");
    assert!(refusal(shop.put("/token/fixed", json!({}))).ends_with("cannot be updated"));
}

#[test]
fn verification_is_the_requests_or_else_the_repositorys() {
    let node = Node::embedded();
    let basic = merchant(&node.admin, "shop");
    let lax = repository(&node, "lax", json!({"verification": "NONE"}));
    let (unchecked, checked) = ("NO_VERIFICATION_PERFORMED", "BASIC_VERIFICATION_SUCCESSFUL");
    for (shop, body, asked, wanted) in [
        (&basic, card_body(FAILS_LUHN), None, Err("INVALID")),
        (&basic, ach_body("123123124"), None, Err("INVALID")),
        (&basic, card_body("000000000"), None, Err("INVALID")),
        (&basic, card_body(FAILS_LUHN), Some("NONE"), Ok(["NONE", unchecked])),
        (&lax, card_body("123456789"), None, Ok(["NONE", unchecked])),
        (&lax, ach_body("123123124"), None, Ok(["NONE", unchecked])),
        (&lax, card_body(FAILS_LUHN), Some("BASIC"), Err("INVALID")),
        (&lax, card_body(VISA), Some("BASIC"), Ok(["BASIC", checked])),
        (&basic, card_body(VISA), Some("ACQUIRER"), Err("UNSUPPORTED")),
        (&basic, card_body(VISA), Some("basic"), Err("INVALID")),
    ] {
        let reply = shop.post("/token", with(body, json!({"verificationStrategy": asked}))).json;
        let outcome = match reply["error"]["validationType"].as_str() {
            Some(kind) => Err(kind),
            None => Ok([&reply["verificationStrategy"], &reply["response"]["gatewayCode"]]
                .map(|text| text.as_str().unwrap())),
        };
        assert_eq!(outcome, wanted, "{reply}");
    }
}
