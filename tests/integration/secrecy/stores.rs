//! Secrets go in through every API, and must be readable in no file, log or error.

use std::path::Path;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;

use crate::support::gateway::{NUMBER, card_body};
use crate::support::*;

const SSN: &str = "731-58-4296";
const DATA: &str = "data-5511-heron";
const METADATA: &str = "metadata-6622-otter";
const TAG: &str = "tag-7733-lynx";
const EVENT_ID: &str = "event-8844-ibis";
const IDEMPOTENCY_KEY: &str = "once-9955-vole";
const UNKNOWN_KEY: &str = "key_unknown_0066_newt";
const PEOPLE: &str = "/api/pvlt/1.0/data/collections/people";
const GATEWAY: &str = "/api/rest/version/100/merchant/admin";
const SECRETS: [&str; 12] = [
    SSN,
    "731584296",
    VISA,
    MASTERCARD,
    DATA,
    METADATA,
    TAG,
    EVENT_ID,
    IDEMPOTENCY_KEY,
    UNKNOWN_KEY,
    ADMIN_KEY,
    MASTER_KEY,
];

#[test]
fn no_secret_is_readable_in_a_store_or_a_log() {
    let nats = NatsServer::start();
    for mut node in [Node::embedded(), Node::on(&nats)] {
        let keys = store_and_search(&node.admin);
        refusals(&node.admin);
        let secrets: Vec<_> = SECRETS.into_iter().chain(keys.iter().map(String::as_str)).collect();
        assert_holds_none(&node.path(""), &secrets);
        // Stopping writes the index.
        node.stop();
        assert_holds_none(&node.path(""), &secrets);
        assert_holds_none(nats.dir(), &secrets);
        assert_eq!(files_holding(&node.path(""), b"/vault/v1/events"), [node.path("log")]);
    }
    assert!(!files_holding(&nats.dir().join("jetstream"), b"tokenvault").is_empty());
}

#[test]
fn no_error_repeats_a_secret() {
    let node = Node::embedded();
    store_and_search(&node.admin);
    for reply in refusals(&node.admin) {
        let whole = format!("{reply:?}");
        assert!((400..500).contains(&reply.status), "{whole}");
        assert_eq!(SECRETS.into_iter().find(|secret| whole.contains(secret)), None, "{whole}");
    }
}

#[track_caller]
fn assert_holds_none(dir: &Path, secrets: &[&str]) {
    for secret in secrets {
        // Without its last group, which depends on the bytes that follow.
        let base64 = BASE64_STANDARD.encode(&secret[..secret.len() / 3 * 3]);
        for form in [(*secret).to_owned(), hex::encode(secret), base64] {
            assert_no_file_holds(dir, form);
        }
    }
}

/// Gives the API keys that it made.
fn store_and_search(admin: &Http) -> Vec<String> {
    let labels = json!({"metadata": {"note": METADATA}, "tags": [TAG]});
    let text = json!({"data": DATA, "search_indexes": ["{{ data }}"], "mask": "{{ data }}"});
    let events = json!([
        with(created("ssn", with(ssn(SSN), labels)), json!({"id": EVENT_ID})),
        created("visa", card(VISA, 1, 2039)),
        created("text", text),
    ]);
    admin.publish(events).ok();
    let query = format!("(data:{SSN} AND tag:{TAG} AND metadata.note:{METADATA}) OR data:{DATA}");
    assert_eq!(admin.find(&query), ["text", "ssn"]);
    admin.get(&format!("/tokens?metadata.note={METADATA}")).ok();

    let once = admin.header("bt-idempotency-key", IDEMPOTENCY_KEY);
    once.post("/tokenize", json!({DATA: [DATA, ssn(SSN)]})).ok();
    let people =
        people_with(json!({"name": "name", "data_type_name": "STRING", "is_unique": true}));
    admin.post("/api/pvlt/1.0/ctl/collections", people).ok();
    let object = json!({"fields": {"name": DATA}});
    let item = json!({"type": "pci", "object": object, "store_object": true, "tags": [TAG]});
    admin.post(&format!("{PEOPLE}/tokens?reason=Maintenance"), json!([item])).ok();
    admin.get(&format!("{PEOPLE}/tokens?reason=Maintenance&tags={TAG}")).ok();

    let session = admin.post(&format!("{GATEWAY}/session"), json!({})).expect(201);
    let session = session["session"]["id"].as_str().unwrap();
    admin.put(&format!("{GATEWAY}/session/{session}"), card_body(MASTERCARD)).ok();
    let by_number = json!({"EQ": [NUMBER, VISA]});
    admin.get(&format!("{GATEWAY}/tokenSearch?query={by_number}")).ok();

    let made =
        [once.application(json!({"permissions": ["token:read"]})), admin.tenant("acme", json!({}))];
    made.iter().for_each(|client| drop(client.get("/tokens").ok()));
    made.iter().map(|client| client.api_key().to_owned()).collect()
}

/// Each secret in each place where it does not belong.
fn refusals(admin: &Http) -> Vec<Reply> {
    let mut replies = vec![admin.key(UNKNOWN_KEY).get("/tokens")];
    for secret in [SSN, VISA, DATA, METADATA, TAG, UNKNOWN_KEY] {
        let tokens = [
            json!({"type": secret, "data": 1}),
            json!({"type": "card", "data": secret}),
            json!({"type": "card", "data": {"number": VISA, secret: 1}}),
            json!({"type": "token", "data": 1, "metadata": {secret: [secret]}}),
            json!({"type": "token", "data": 1, "containers": [secret]}),
            json!({"type": "token", "data": 1, "expires_at": secret}),
            json!({"type": "token", "data": [secret], "mask": "{{ data | to_number }}"}),
            json!({"type": "token", "data": secret, "mask": "{{ data | divided_by: 0 }}"}),
            json!({"type": "token", "data": 1, "search_indexes": [format!("{{{{ data | {secret} }}}}")]}),
        ];
        for token in tokens {
            let event = with(created("new", token.clone()), json!({"id": format!("{EVENT_ID}-2")}));
            replies.extend([admin.publish(event), admin.post("/tokenize", json!({secret: token}))]);
        }
        replies.extend([
            admin.publish(created("ssn", json!({"data": secret, "tags": [secret]}))),
            admin.publish(created("new", json!({"data": 1, "tags": secret}))),
            admin.publish(event("token.deleted", secret)),
            admin.send("POST", "/vault/v1/events", format!(r#"{{"token":{{"data":"{secret}"#)),
            admin.post("/tokens", json!({"type": "token", "data": secret, "id": "{{ data }}/"})),
            admin.post("/detokenize", json!([format!("{{{{ {secret} }}}}")])),
            admin.post("/detokenize", json!(["{{ ssn | to_number }}"])),
            admin.post("/tokens/search", json!({"query": secret})),
            admin.post("/tokens/search", json!({"query": format!("created_at:{secret}")})),
            admin.search(json!({"cursor": secret})),
            admin.get(&format!("/tokens/{secret}")),
            admin.get(&format!("/tokens?metadata={secret}")),
            admin.get(&format!("/{secret}")),
            admin.post(&format!("{PEOPLE}/objects?reason=Maintenance"), json!({"name": DATA})),
            admin.post(&format!("{PEOPLE}/objects?reason=Maintenance"), json!({"name": [secret]})),
            admin.post(
                &format!("{PEOPLE}/query/tokens?reason=Maintenance"),
                json!({"tags": secret}),
            ),
            admin.post(&format!("{GATEWAY}/token"), card_body(&format!("{secret}0"))),
            admin.get(&format!("{GATEWAY}/tokenSearch?query={secret}")),
        ]);
    }
    replies
}
