//! Processors that demand a signature and a client certificate.

use hmac::{Hmac, KeyInit, Mac};
use serde_json::json;
use sha2::Sha256;

use super::{NUMBER, assert_own_error, checkout, with_destination};
use crate::support::*;

const SECRET: &str = "the processor's signing secret";
const SIGNATURE: &str = "t={{ timestamp }},v1={{ timestamp | append: method | append: path | append: body \
    | hmac: 'sha-256', config.SECRET | to_base16 | downcase }}";

#[test]
fn a_card_is_charged_where_mutual_tls_and_a_signature_are_demanded() {
    let [servers, clients] = [(); 2].map(|()| Authority::new());
    let receiver = Receiver::with_tls(&servers, Some(&clients));
    let mut node = Node::new(None, &receiver.flags());
    node.flags
        .extend(["--destination-ca-file".to_owned(), node.write_file("ca.pem", servers.pem())]);
    let node = node.started();
    let admin = &node.admin;
    admin.publish(created("visa", card(VISA, 11, 2039))).ok();
    let [own, other] = [(); 2].map(|()| clients.issue(&subject("shop", None)));
    let fields = json!({
        "name": "Processor", "destination_url": receiver.url, "configuration": {"SECRET": SECRET},
        "request_headers": {"Signature": SIGNATURE, "X-Key": "Basic {{ config.SECRET | to_base64 }}"},
        "client_certificate": format!("{}{}", own.certificate, own.key),
    });
    let made = admin.post("/proxies", fields.clone()).expect(201);
    assert_eq!(made["client_certificate"], own.certificate);
    // What was shown can be sent back, and the key stays.
    let path = format!("/proxies/{}", made["id"].as_str().unwrap());
    admin.put(&path, made.clone()).ok();
    admin.patch(&path, json!({"name": "Acquirer"})).expect(204);
    assert!(!admin.get("/proxies").text.contains("PRIVATE"));

    let bare = checkout(&node, &receiver).header("signature", "the caller's");
    assert_own_error(bare.post("/proxy/pay", json!([NUMBER])), 502, "connection");
    let charge = || {
        bare.header("bt-proxy-key", made["key"].as_str().unwrap())
            .post("/proxy/pay", json!([NUMBER]))
    };
    charge().expect(204);
    let got = receiver.last();
    let (time, signature) = got.header("signature").unwrap()[2..].split_once(",v1=").unwrap();
    assert!((seconds_from_now(0) - time.parse::<i64>().unwrap()).abs() < 60);
    let mac = Hmac::<Sha256>::new_from_slice(SECRET.as_bytes()).unwrap();
    let signed = format!("{time}POST/hooks/pay[\"{VISA}\"]");
    assert_eq!(signature, hex::encode(mac.chain_update(signed).finalize().into_bytes()));

    let encoded = got.header("x-key").unwrap().to_owned();
    receiver.answer(Answer::Reply("401 No", format!("bad key {encoded}")));
    assert_eq!(charge().text, format!("bad key Basic {}", "X".repeat(encoded.len() - 6)));

    for (more, cause) in [
        (json!({"client_certificate": own.certificate}), "client_certificate"),
        (
            json!({"client_certificate": format!("{}{}", own.certificate, other.key)}),
            "its own private key",
        ),
        (json!({"request_headers": {"A": "{{ config.SECRTE }}"}}), "no entry"),
        (json!({"request_headers": {"A": "{{ bdoy }}"}}), "can read only"),
        (json!({"request_headers": {"Host": "a"}}), "sets itself"),
    ] {
        let refusal = admin.post("/proxies", with(fields.clone(), more)).expect(400).to_string();
        assert!(refusal.contains(cause) && !refusal.contains("PRIVATE"), "{refusal}");
    }
}

#[test]
fn a_call_cannot_send_the_signing_secret_itself() {
    let (node, receiver) = with_destination();
    let fields = json!({
        "name": "Processor", "destination_url": receiver.url, "configuration": {"SECRET": SECRET},
        "request_headers": {"Signature": SIGNATURE},
    });
    let made = node.admin.post("/proxies", fields).expect(201);
    let caller = node.admin.header("bt-proxy-key", made["key"].as_str().unwrap());
    assert_own_error(
        caller.post("/proxy", json!(["{{ config: SECRET }}"])),
        400,
        "request_headers",
    );
    assert_eq!(receiver.tries(), 0);
}
