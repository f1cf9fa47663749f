//! A key that may send a card through the proxy, and may not read it.

use base64::prelude::*;
use serde_json::{Value, json};

use super::key_with;
use crate::support::*;

/// A card with a kept code, the guide's checkout key, and a destination that echoes.
fn shop() -> (Node, Receiver, Http) {
    let receiver = Receiver::start();
    receiver.answer(Answer::Echo);
    let node = Node::new(None, &receiver.flags()).started();
    node.cli(&["tenant", "set", "default", "cvc_retention=5m"], "").ok();
    node.admin
        .publish(created("visa", json!({"type": "card", "data": {"number": VISA, "cvc": "737"}})))
        .ok();
    let checkout =
        key_with(&node.admin, &["/pci/=reveal=use"]).header("bt-proxy-url", &receiver.url);
    (node, receiver, checkout)
}

fn body(filters: &str) -> Value {
    json!({"x": format!("{{{{ visa | {filters} }}}}")})
}

#[test]
fn a_secret_is_cut_or_encoded_only_as_a_configured_proxy_allows() {
    let (node, receiver, checkout) = shop();
    let encoded = "json: '$.number' | to_base64";
    for filters in [
        encoded,
        "json: '$.number' | slice: 6, 3",
        "json: '$.number' | plus: 1",
        "stringify | to_base16",
        "json: '$.cvc' | append: '1'",
        "json: '$.cvc' | to_number",
    ] {
        assert_eq!(checkout.post("/proxy", body(filters)).status, 400, "{filters}");
    }
    assert_eq!(receiver.tries(), 0);

    let fields =
        json!({"name": "psp", "destination_url": receiver.url, "allowed_filters": [encoded]});
    let proxy = node.admin.post("/proxies", fields).expect(201);
    let checkout = checkout.header("bt-proxy-key", proxy["key"].as_str().unwrap());
    assert_eq!(checkout.post("/proxy", body(encoded)).ok()["x"], "X".repeat(24));
    assert_eq!(receiver.last().json()["x"], BASE64_STANDARD.encode(VISA));
    checkout.post("/proxy", body("json: '$.number' | slice: 6, 3 | to_base64")).expect(400);
}

#[test]
fn a_code_is_masked_under_any_name_and_an_equal_amount_stays() {
    let (_node, _receiver, checkout) = shop();
    assert_eq!(checkout.post("/proxy", body("json: '$.cvc'")).ok(), json!({"x": "XXX"}));
    let checkout = checkout.header("content-type", "application/json");
    let mut call = body("json: '$.cvc'");
    call["amount"] = 2400.into();
    call["quantity"] = 737.into();
    assert_eq!(
        checkout.post("/proxy", call).ok(),
        json!({"x": "XXX", "amount": 2400, "quantity": 737})
    );
}

#[test]
fn echoed_candidates_do_not_show_which_is_the_secret() {
    let (_node, _receiver, checkout) = shop();
    let codes: Vec<_> = (700..800).map(|code| code.to_string()).collect();
    let numbers = super::cards_between("45087500", "1019");
    let reply = checkout
        .post("/proxy", json!({"card": "{{ visa }}", "codes": codes, "numbers": numbers}))
        .ok();
    assert_eq!(reply["codes"], json!(vec!["XXX"; 100]));
    assert_eq!(reply["numbers"], json!(vec!["XXXXXXXXXXXX1019"; 1_000]));
}

#[test]
fn a_public_key_changes_no_other_applications_card() {
    let (node, receiver, checkout) = shop();
    let page = node
        .admin
        .application(json!({"type": "public", "permissions": ["token:create", "token:update"]}));
    let again =
        json!({"type": "card", "data": {"number": VISA, "cvc": "000"}, "deduplicate_token": true});
    let own = page.post("/tokens", again).json["id"].clone();
    let patch = json!({"data": {"cvc": "111"}});
    page.publish(updated("visa", patch.clone())).expect(403);
    page.publish(updated(own.as_str().unwrap(), patch)).ok();
    checkout.post("/proxy", body("json: '$.cvc'")).ok();
    assert_eq!(receiver.last().json()["x"], "737");
}

#[test]
fn candidates_are_counted_for_each_token_and_for_any_shape() {
    let (node, _receiver, checkout) = shop();
    let twin = json!({"type": "card", "data": {"number": MASTERCARD, "cvc": "737"}});
    let passport = json!({"data": "X4471920", "containers": ["/pci/"]});
    node.admin.publish(json!([created("twin", twin), created("passport", passport)])).ok();
    let echo = |secret: &str, others: Value| {
        checkout.post("/proxy", json!({"secret": secret, "others": others})).ok()["others"].take()
    };

    echo("{{ visa | json: '$.cvc' }}", (100..140).collect());
    assert_eq!(echo("{{ twin | json: '$.cvc' }}", json!("999")), "999");
    let candidates = (4_471_900..4_472_000).map(|n| format!("aX{n}a")).collect();
    assert_eq!(echo("{{ passport }}", candidates), json!(vec!["aXXXXXXXXa"; 100]));
}

#[test]
fn a_header_takes_a_name_with_an_accent() {
    let (node, receiver, checkout) = shop();
    node.admin.publish(updated("visa", json!({"data": {"cardholder_name": "Zoë Lee"}}))).ok();
    checkout
        .header("x-name", "{{ visa | json: '$.cardholder_name' }}")
        .post("/proxy", json!({}))
        .ok();
    assert_eq!(receiver.last().header("x-name"), Some("Zoë Lee"));
}

#[test]
fn a_helper_tokens_count_does_not_tell_whether_a_guess_was_right() {
    let (node, _receiver, checkout) = shop();
    let helper = json!({"type": "card", "data": {"number": MASTERCARD, "cvc": "999"}});
    let shown = [("right", 737), ("wrong", 736)].map(|(id, guess)| {
        node.admin.publish(created(id, helper.clone())).ok();
        let own = format!("{{{{ {id} | json: '$.cvc' }}}}");
        checkout.post("/proxy", json!([own, "{{ visa | json: '$.cvc' }}"])).ok();
        let guesses: Vec<_> = (100..129).chain([guess]).map(|code| code.to_string()).collect();
        checkout.post("/proxy", json!([own, guesses])).ok()[1][0].take()
    });
    assert_eq!(shown, ["XXX", "XXX"]);
}

#[test]
fn no_candidate_of_a_short_account_number_stands_out() {
    let (node, _receiver, checkout) = shop();
    for (number, other, masked) in
        [("48151623", "00001623", "XXXX1623"), ("481516", "000516", "XXXXXX")]
    {
        let data = json!({"routing_number": "021000021", "account_number": number});
        let id = format!("of{}", number.len());
        node.admin
            .publish(created(&id, json!({"type": "bank", "containers": ["/pci/"], "data": data})))
            .ok();
        let secret = format!("{{{{ {id} | json: '$.account_number' }}}}");
        assert_eq!(
            checkout.post("/proxy", json!([secret, number, other])).ok(),
            json!([masked, masked, masked])
        );
    }
}

#[test]
fn a_number_whose_end_no_mask_shows_is_hidden_whole() {
    let (node, _receiver, checkout) = shop();
    let gift = json!({"type": "gift_card", "containers": ["/pci/"], "data": {"number": VISA, "pin": "48151623"}});
    node.admin.publish(created("gift", gift)).ok();
    let echo =
        |others: Value| checkout.post("/proxy", json!(["{{ gift | json: '$.pin' }}", others])).ok();
    assert_eq!(
        echo(json!(["4815 1623", "00001623"])),
        json!(["XXXXXXXX", ["XXXXXXXXX", "00001623"]])
    );
    let candidates = (1_600..1_700).map(|end| format!("4815-{end}")).collect();
    assert_eq!(echo(candidates)[1], json!(vec!["XXXXXXXXX"; 100]));
}

#[test]
fn a_pin_gets_no_new_guesses_by_a_copy_a_session_or_a_new_id() {
    let (node, _receiver, checkout) = shop();
    let gateway = gateway::merchant(&node.admin, "shop");
    let id = |reply: Reply| reply.json["token"].as_str().unwrap().to_owned();
    let funds = |number| json!({"type": "GIFT_CARD", "provided": {"giftCard": {"number": number, "pin": "4815"}}});
    let shows_rivals = |id: &str, count: u32| {
        let rivals: Vec<_> = (1_000..1_000 + count).map(|it| it.to_string()).collect();
        checkout.post("/proxy", json!([format!("{{{{ {id} | json: '$.pin' }}}}"), rivals])).ok()[1]
            [0]
            == "1000"
    };
    let [source, target] = [VISA, MASTERCARD]
        .map(|number| id(gateway.post("/token", json!({"sourceOfFunds": funds(number)}))));
    let session = gateway.send("POST", "/session", "").json["session"]["id"].take();
    gateway
        .put(
            &format!("/session/{}", session.as_str().unwrap()),
            json!({"sourceOfFunds": funds(VISA)}),
        )
        .ok();
    let save = json!({"session": {"id": session}});
    let first = id(gateway.post("/token", save.clone()));
    assert!(shows_rivals(&source, 1) && shows_rivals(&target, 1) && shows_rivals(&first, 1));
    assert!(!shows_rivals(&source, 40) && !shows_rivals(&first, 40));

    let copy = |of: &str| json!({"sourceOfFunds": {"token": of}});
    let second = id(gateway.post("/token", copy(&source)));
    let third = id(gateway.post("/token", copy(&second)));
    gateway.put(&format!("/token/{target}"), copy(&source)).ok();
    let rotation = format!(
        "/api/pvlt/1.0/data/collections/default/rotate/tokens?reason=Other&adhoc_reason=x&token_ids={source}"
    );
    let rotated = node.admin.send("POST", &rotation, "").ok()[&source].as_str().unwrap().to_owned();
    for other in [second, third, target, rotated, id(gateway.post("/token", save))] {
        assert!(!shows_rivals(&other, 1), "{other}");
    }
}

#[test]
fn no_spelling_or_encoding_of_a_whole_value_singles_out_a_candidate() {
    let (node, receiver, checkout) = shop();
    let numbers = super::cards_between("45087500", "1019");
    let call = |key: &Http, filters: &str, spelt: &dyn Fn(&String) -> String| {
        let candidates: Vec<_> = numbers.iter().map(spelt).collect();
        let reply = key.post("/proxy", with(body(filters), json!({"all": candidates}))).ok();
        assert!(
            reply["all"].as_array().unwrap().iter().all(|it| *it == reply["all"][0]),
            "{filters}"
        );
    };
    call(&checkout, "stringify", &|number| json!({"cvc": "737", "number": number}).to_string());
    checkout.post("/proxy", body("upcase")).expect(400);

    let encoded = "json: '$.number' | to_base64";
    let fields =
        json!({"name": "psp", "destination_url": receiver.url, "allowed_filters": [encoded]});
    let proxy = node.admin.post("/proxies", fields).expect(201);
    let checkout = checkout.header("bt-proxy-key", proxy["key"].as_str().unwrap());
    call(&checkout, encoded, &|number| BASE64_STANDARD.encode(number));
}

#[test]
fn an_ordinary_reply_keeps_its_numbers_however_often_it_comes() {
    let (_node, _receiver, checkout) = shop();
    let checkout = checkout.header("content-type", "application/json");
    let rest = json!({"status": 200, "fee": 737, "total": "737.99", "ref": "12-737"});
    for _ in 0..40 {
        let reply = checkout.post("/proxy", with(body("json: '$.cvc'"), rest.clone())).ok();
        assert_eq!(reply, with(json!({"x": "XXX"}), rest.clone()));
    }
    checkout.post("/proxy", json!(["{{ visa | json: '$.cvc' }}.5"])).expect(400);
}
