//! Pre-configured proxies, and their transforms.

use serde_json::{Value, json};

use super::{NUMBER, assert_own_error, checkout, with_destination};
use crate::support::*;

fn create(manager: &Http, receiver: &Receiver, fields: Value) -> Reply {
    manager
        .post("/proxies", with(json!({"name": "issuer", "destination_url": receiver.url}), fields))
}

fn through(caller: &Http, made: Reply) -> Http {
    caller.header("bt-proxy-key", made.expect(201)["key"].as_str().unwrap())
}

fn tokenize() -> Value {
    let token = json!({"type": "card", "data": {"number": "{{ res.card.number }}"}});
    json!({"type": "tokenize", "options": {"identifier": "new", "token": token}})
}

#[test]
fn a_proxys_secret_reaches_only_its_destination_and_outlasts_a_replay() {
    let (mut node, receiver) = with_destination();
    receiver.answer(Answer::Echo);
    let made = create(&node.admin, &receiver, json!({"configuration": {"KEY": "sk_processor"}}));
    let caller = through(&checkout(&node, &receiver), made);
    node.stop();
    node.remove_index();
    node.start();
    let caller =
        caller.at(&node.admin.url).header("bt-proxy-url", &format!("{}/other", receiver.url));
    let reply = caller
        .header("x-key", "{{ config: KEY }}")
        .post("/proxy", json!(["{{ config: KEY }}", NUMBER]));
    assert_eq!(reply.ok(), json!(["XXXXXXXXXXXX", "XXXXXXXXXXXX1019"]));
    let sent = receiver.last();
    assert!(sent.head.starts_with("POST /hooks HTTP"), "{sent:?}");
    assert_eq!(
        (sent.header("x-key"), sent.json()),
        (Some("sk_processor"), json!(["sk_processor", VISA]))
    );
    assert_no_file_holds(&node.path(""), "sk_processor");

    let stranger = node.admin.tenant("other", json!({}));
    assert_own_error(caller.key(stranger.api_key()).get("/proxy"), 400, "names no proxy");
    node.flags.clear();
    node.restart();
    assert_own_error(caller.at(&node.admin.url).get("/proxy"), 403, "--allow-destination");
}

#[test]
fn a_proxys_secret_is_masked_however_it_was_escaped() {
    let (node, receiver) = with_destination();
    receiver.answer(Answer::Echo);
    let made = create(&node.admin, &receiver, json!({"configuration": {"K": "pass/&\"word="}}));
    let caller = through(&checkout(&node, &receiver), made);
    for (kind, body) in [
        ("application/json", r#"["{{ config: K }}"]"#),
        ("application/x-www-form-urlencoded", "k={{ config: K }}"),
        ("text/xml", "<k>{{ config: K }}</k>"),
    ] {
        let reply = caller.header("content-type", kind).send("POST", "/proxy", body);
        assert!(receiver.last().body.contains("word"));
        assert_eq!(reply.text.replace('X', ""), body.replace("{{ config: K }}", ""));
    }
}

#[test]
fn transforms_swap_a_number_in_a_good_reply_for_a_token() {
    let (node, receiver) = with_destination();
    let id = "{{ transform_identifier: 'new' | json: '$.id' }}";
    let transforms = json!([
        tokenize(),
        {"type": "mask", "matcher": "regex", "expression": r#""pin":"(\d+)""#, "replacement": "*"},
        {"type": "append_json", "options": {"location": "$.card.token", "value": id}},
        {"type": "append_header", "options": {"location": "x-token", "value": id}},
    ]);
    let made = create(&node.admin, &receiver, json!({"response_transforms": transforms}));
    let caller = through(&checkout(&node, &receiver), made);
    let issued = format!(r#"{{"card":{{"number":"{MASTERCARD}","pin":"4321"}},"fee":0.10}}"#);
    receiver.answer(Answer::Reply("201 Created\ncontent-type: application/json", issued));
    let reply = caller.get("/proxy");
    let token = reply.header("x-token");
    assert_eq!(
        reply.json["card"],
        json!({"number": "XXXXXXXXXXXX0008", "pin": "****", "token": token})
    );
    assert!(reply.status == 201 && reply.text.contains("0.10"), "{reply:?}");
    assert_eq!(node.admin.token(token)["data"]["number"], MASTERCARD);

    receiver.answer(Answer::Reply("404 Not Found", "no such card".into()));
    assert_eq!(caller.get("/proxy").text, "no such card");
    receiver.answer(Answer::Reply("200 OK", format!(r#"{{"pan":"{VISA}"}}"#)));
    assert_own_error(caller.get("/proxy"), 502, "the destination answered 200");
    assert_eq!(node.admin.find("type:card").len(), 2);
}

#[test]
fn a_transform_cannot_uncover_or_store_an_echo() {
    let (node, receiver) = with_destination();
    node.cli(&["tenant", "set", "default", "cvc_retention=1h"], "").ok();
    node.admin.patch("/tokens/visa", json!({"data": {"cvc": "737"}})).ok();
    let copy = json!({"id": "copy", "type": "token", "data": "{{ res.cvc }} {{ res.n }}"});
    let issued = json!({"type": "card", "data": "{{ res.new }}"});
    let transforms = json!([
        {"type": "mask", "matcher": "regex", "expression": r#"(\d{4})""#, "replacement": "*"},
        {"type": "append_json", "options": {"location": "$.z", "value": "{{ res.cvc }}{{ res.new.cvc }}"}},
        {"type": "tokenize", "options": {"token": copy}},
        {"type": "tokenize", "options": {"token": issued}},
    ]);
    let made = create(&node.admin, &receiver, json!({"response_transforms": transforms}));
    let echo = json!({"n": VISA, "cvc": "737", "new": {"number": MASTERCARD, "cvc": "123"}});
    receiver.answer(Answer::Reply("200 OK\nx-cvc: 737\nx-4508750015741019: 1", echo.to_string()));
    let reply = through(&checkout(&node, &receiver), made).post("/proxy", json!(["{{ visa }}"]));
    let (number, code) = ("XXXXXXXXXXXX****", "XXX");
    assert_eq!([reply.header("x-cvc"), reply.header(&format!("x-{VISA}"))], [code, ""]);
    assert_eq!(
        reply.ok(),
        json!({"n": number, "cvc": code, "z": code.repeat(2), "new": {"number": number, "cvc": code}})
    );
    assert_eq!(node.admin.token("copy")["data"], "XXX XXXXXXXXXXXX1019");
}

#[test]
fn a_transform_creates_no_token_that_its_author_could_not_allow() {
    let (node, receiver) = with_destination();
    let manages = json!({"containers": ["/"], "permissions": ["token:read"], "transform": "mask"});
    let manager = node.admin.application(
        json!({"type": "management", "permissions": ["proxy:create"], "manages": manages}),
    );
    let made = create(&manager, &receiver, json!({"response_transforms": [tokenize()]}));
    assert_own_error(through(&checkout(&node, &receiver), made).get("/proxy"), 403, "token:create");
    assert_eq!(receiver.tries(), 0);
}

#[test]
fn what_the_vault_cannot_do_is_refused_by_its_field() {
    let ((node, receiver), unlisted) = (with_destination(), Receiver::start());
    let mask = |expression| json!({"response_transform": {"type": "mask", "matcher": "regex", "expression": expression, "replacement": "*"}});
    for (fields, cause) in [
        (json!({"response_transforms": [{"code": "module.exports = 1"}]}), "code transforms"),
        (json!({"request_transform": {"code": "module.exports = 1"}}), "runs no code"),
        (json!({"request_reactor_id": "r"}), "request_reactor_id"),
        (json!({"destination_url": unlisted.url}), "destination_url"),
        (json!({"configuration": {"KEY": "k".repeat(16_384)}}), "16 KiB"),
        (mask(r"\d+"), "with a group"),
        (mask(r"(\d)\1"), "back-references"),
    ] {
        let refusal = create(&node.admin, &receiver, fields).expect(400).to_string();
        assert!(refusal.contains(cause), "wanted `{cause}` in {refusal}");
    }
    assert_eq!(node.admin.get("/proxies").ok()["data"], json!([]));
}
