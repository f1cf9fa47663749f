//! A partner's calls, whose secrets become tokens before they reach the application.

use serde_json::{Value, json};

use super::{NUMBER, assert_own_error, with_destination};
use crate::support::*;

fn tokenizing(location: &str, token: Value) -> Value {
    json!({"type": "tokenize_json", "options": {"location": location, "token": token}})
}

/// Gives a client that has only the proxy's key, and the proxy's path.
fn partner(maker: &Http, receiver: &Receiver, transforms: Value) -> (Http, String) {
    let fields = json!({"name": "in", "destination_url": receiver.url, "require_auth": false, "request_transforms": transforms});
    let made = maker.post("/proxies", fields).expect(201);
    let client = Http::new(&maker.url).header("bt-proxy-key", made["key"].as_str().unwrap());
    (client, format!("/proxies/{}", made["id"].as_str().unwrap()))
}

fn numbers() -> Value {
    json!([tokenizing("$.cards[*].number", json!({"type": "card_number"}))])
}

#[test]
fn each_value_becomes_a_token_and_all_else_stays_as_it_was() {
    let (node, receiver) = with_destination();
    let (partner, _) = partner(&node.admin, &receiver, numbers());
    let body = |first: &str, second: &str| {
        format!(
            r#"{{"z": 1.10, "cards": [{{"number": {first}, "number": {second}}}, {{"number": null}}], "a": "{{{{ visa }}}}"}}"#
        )
    };
    let signed_in = partner.header("authorization", "Bearer the-partners-own");
    signed_in.send("POST", "/proxy/in", body(&format!("\"{VISA}\""), MASTERCARD)).expect(204);
    let ids = [VISA, MASTERCARD].map(|it| {
        json!(node.admin.find(&format!("number:{it} AND type:card_number"))[0]).to_string()
    });
    let got = receiver.last();
    assert_eq!(got.body, body(&ids[0], &ids[1]));
    assert_eq!(got.header("authorization"), Some("Bearer the-partners-own"));
    assert!(!got.head.contains("proxy_"), "{}", got.head);
    let trail = node.admin.get("/vault/v1/audit?application=proxy%20in").ok();
    assert!(each(&trail["entries"], "operation").contains(&"proxy send".to_owned()), "{trail}");

    // One of our own keys makes it an ordinary call, and stays here.
    partner.key(ADMIN_KEY).post("/proxy", json!({"cards": [], "a": NUMBER})).expect(204);
    assert_eq!(
        (receiver.last().json()["a"].as_str(), receiver.last().header("authorization")),
        (Some(VISA), None)
    );
    partner.get("/tokens/visa").expect(401);
}

#[test]
fn a_forms_field_becomes_a_token() {
    let (node, receiver) = with_destination();
    let transforms = json!([tokenizing("$.card.number", json!({"type": "card_number"}))]);
    let form = partner(&node.admin, &receiver, transforms)
        .0
        .header("content-type", "application/x-www-form-urlencoded");
    form.send("POST", "/proxy", format!("a=%7e+b&card%5Bnumber%5D={MASTERCARD}&z")).expect(204);
    let id = &node.admin.find(&format!("number:{MASTERCARD}"))[0];
    assert_eq!(receiver.last().body, format!("a=%7e+b&card%5Bnumber%5D={id}&z"));
}

#[test]
fn a_number_beside_the_body_and_a_misspelt_field_are_refused() {
    let (node, receiver) = with_destination();
    let (partner, path) = partner(&node.admin, &receiver, numbers());
    assert_own_error(partner.get(&format!("/proxy?cards[0][number]={VISA}")), 400, "in the URL");
    let repeated =
        partner.header("x-card", VISA).post("/proxy", json!({"cards": [{"number": VISA}]}));
    assert_own_error(repeated, 400, "no transform names");
    assert_eq!(receiver.tries(), 0);
    let misspelt = tokenizing("$.a", json!({"type": "card_number", "contaners": ["/x/"]}));
    let refusal = node.admin.patch(&path, json!({"request_transforms": [misspelt]})).expect(400);
    assert!(refusal.to_string().contains("contaners"), "{refusal}");
}

#[test]
fn a_body_that_cannot_be_transformed_is_refused_and_stores_nothing() {
    let (node, receiver) = with_destination();
    let (partner, _) = partner(&node.admin, &receiver, numbers());
    let good = json!({"number": MASTERCARD});
    for (kind, body, cause) in [
        (
            "application/json",
            json!({"cards": [good, {"number": "5123450000000009"}]}).to_string(),
            "Luhn",
        ),
        (
            "application/json",
            json!({"cards": [good, {"pan": VISA}]}).to_string(),
            "lacks the location",
        ),
        ("application/json", json!({"cards": VISA}).to_string(), "lacks the location"),
        (
            "application/json",
            json!({"cards": [good], "note": MASTERCARD}).to_string(),
            "no transform names",
        ),
        ("application/json", format!(r#"{{"cards": [{good}"#), "JSON"),
        ("text/xml", format!("<number>{VISA}</number>"), "neither JSON"),
        ("application/x-www-form-urlencoded", format!("<number>{VISA}</number>"), "neither JSON"),
        (
            "application/json",
            json!({"cards": [good], "note": "5123-4500 0000.0008"}).to_string(),
            "no transform names",
        ),
    ] {
        assert_own_error(
            partner.header("content-type", kind).send("POST", "/proxy", body),
            400,
            cause,
        );
    }
    assert_eq!((receiver.tries(), node.admin.find("")), (0, vec!["visa".to_owned()]));
}

#[test]
fn its_tokens_go_only_where_its_maker_may_create_and_its_calls_are_limited() {
    let (node, receiver) = with_destination();
    let rules = [rule(1, "/pci/partners/", "mask", &["token:create"])];
    let maker = node.admin.application(json!({"permissions": ["proxy:create"], "rules": rules}));
    let body = json!({"number": MASTERCARD});
    let [inside, outside] = ["/pci/partners/", "/pci/high/"].map(|container| {
        let token = json!({"type": "card_number", "containers": [container]});
        partner(&maker, &receiver, json!([tokenizing("$.number", token)]))
    });
    inside.0.post("/proxy", body.clone()).expect(204);
    assert_own_error(outside.0.post("/proxy", body.clone()), 403, "token:create");

    let refused = (0..500).map(|_| outside.0.get("/proxy")).position(|reply| reply.status == 429);
    assert!(refused.is_some_and(|count| count >= 49), "{refused:?}");
    inside.0.get("/proxy").expect(204);

    let id = maker.get("/applications/key").ok()["id"].take();
    node.admin.delete(&format!("/applications/{}", id.as_str().unwrap())).expect(204);
    assert_own_error(inside.0.post("/proxy", body.clone()), 403, "save the proxy again");
    node.admin.patch(&inside.1, json!({"require_auth": true})).expect(204);
    inside.0.post("/proxy", body).expect(401);
}
