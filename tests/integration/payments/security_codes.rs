//! A card's security code, under `cvc_retention`.

use serde_json::{Value, json};

use super::{checkout, with_destination};
use crate::support::*;

fn retain(node: &Node, time: &str) {
    node.cli(&["tenant", "set", "default", &format!("cvc_retention={time}")], "").ok();
}

fn save(admin: &Http, id: &str, code: &str) -> Value {
    let token = json!({"id": id, "type": "card", "data": {"number": VISA, "cvc": code}});
    admin.header("bt-idempotency-key", id).post("/tokens", token).expect(201)
}

/// The code that a call gives the destination.
fn sent(node: &Node, receiver: &Receiver, id: &str) -> Value {
    let reply = checkout(node, receiver).post("/proxy", json!([format!("{{{{ {id} }}}}")]));
    assert!(reply.status < 300, "{reply:?}");
    receiver.last().json()[0]["cvc"].take()
}

#[test]
fn a_code_is_kept_only_on_request_and_leaves_only_through_the_proxy() {
    let (node, receiver) = with_destination();
    let admin = &node.admin;
    save(admin, "early", "737");
    node.cli(&["tenant", "set", "default", "cvc_retention=61m"], "").fails_with("up to an hour");
    retain(&node, "1h");
    let [first, repeated] = [(); 2].map(|()| save(admin, "kept", "012").to_string());
    assert_eq!(["early", "kept"].map(|id| sent(&node, &receiver, id)), [json!(null), json!("012")]);

    receiver.answer(Answer::Echo);
    let optional = json!(["{{ early | json: '$.cvc' | default: '' }}"]);
    assert_eq!(checkout(&node, &receiver).post("/proxy", optional).ok(), json!([""]));
    let echoed =
        checkout(&node, &receiver).post("/proxy", json!({"cvv": "{{ kept | json: '$.cvc' }}"}));
    assert_eq!(echoed.ok(), json!({"cvv": "XXX"}));
    let masked = admin.application(json!({"rules": [rule(1, "/", "mask", &["token:use"])]}));
    masked.header("bt-proxy-url", &receiver.url).post("/proxy", json!(["{{ kept }}"])).ok();
    for text in [
        first,
        repeated,
        receiver.last().body,
        admin.get("/tokens/kept").text,
        admin.get("/vault/v1/tokens/kept/history").text,
        admin.post("/detokenize", json!(["{{ kept }}"])).text,
        admin.get("/vault/v1/changes").text,
        node.cli(&["export"], "").ok(),
    ] {
        assert!(
            text.contains("1019") && !text.contains("cvc") && !text.contains(r#""012""#),
            "{text}"
        );
    }

    admin.patch("/tokens/early", json!({"data": {"cvc": "555"}})).ok();
    admin.patch("/tokens/kept", json!({"data": {"number": MASTERCARD}})).ok();
    assert_eq!(["early", "kept"].map(|id| sent(&node, &receiver, id)), [json!("555"), json!(null)]);
    save(admin, "emptied", "321");
    admin.patch("/tokens/emptied", json!({"data": {"cvc": null}})).ok();
    assert_eq!(sent(&node, &receiver, "emptied"), json!(null));
    admin.delete("/tokens/early").expect(204);
    admin.publish(created("early", card(VISA, 1, 2039))).ok();
    assert_eq!(sent(&node, &receiver, "early"), json!(null));
}

#[test]
fn a_code_outlasts_a_restart_and_its_key_is_erased_on_time() {
    let receiver = Receiver::start();
    on_both_logs(&receiver.flags(), |mut node, _| {
        node.start();
        let coded =
            |id, code| created(id, json!({"type": "card", "data": {"number": VISA, "cvc": code}}));
        retain(&node, "1h");
        node.admin.publish(coded("long", "111")).ok();
        retain(&node, "3");
        let made = node.admin.publish(coded("short", "222"));
        let position: u64 = made.header("vault-position").parse().unwrap();
        let [old, today] = ["old", "today"].map(|name| node.path_text(name));
        node.kill();
        node.tool(&["backup", &old]).ok();
        node.start();
        wait_until("the sweep", || {
            node.admin.vault_status()["log_position"].as_u64() > Some(position)
        });
        node.admin.wait_for_erasures();
        assert_eq!(
            ["long", "short"].map(|id| sent(&node, &receiver, id)),
            [json!("111"), json!(null)]
        );

        node.tool(&["backup", &today]).ok();
        let readable = ["old", "today"].map(|keys| node.readable_in_backup("old", keys));
        let codes = readable.map(|text| ["\"111\"", "\"222\""].map(|code| text.contains(code)));
        assert_eq!(codes, [[true, true], [true, false]]);
    });
}
