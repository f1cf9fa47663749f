//! Publishing through the sealed inbox.

use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use base64::prelude::*;
use itertools::Itertools;
use serde_json::{Value, json};

use super::{inbox_key, producer, typed_events};
use crate::support::*;

/// With no event ids, so that only the inbox's own bookkeeping prevents a repeat.
pub fn sealed(inbox_key: &str, key: &str, events: Value) -> Vec<u8> {
    let public = crypto_box::PublicKey::from_slice(&BASE64_STANDARD.decode(inbox_key).unwrap());
    let letter = json!({"key": key, "events": events}).to_string();
    public.unwrap().seal(&mut crypto_box::aead::OsRng, letter.as_bytes()).unwrap()
}

pub fn wait_for_empty_inbox(bus: &Bus) {
    wait_until("the inbox to drain", || bus.info("tokenvault_inbox").state.messages == 0);
}

#[test]
fn the_inbox_applies_in_order_and_once_across_crashes_with_two_nodes() {
    let nats = NatsServer::start();
    let (mut nodes, bus) = ([Node::on(&nats), Node::on(&nats)], Bus::connect(&nats.url));
    let key = inbox_key(&nodes[0]);
    nodes.iter_mut().for_each(Node::kill);
    let enqueue = |events| bus.store("tokenvault.inbox", sealed(&key, ADMIN_KEY, events));
    let send = |n: usize| {
        let step = updated("counter", json!({"metadata": {"n": n.to_string()}}));
        enqueue(json!([step, {"type": "token.created", "token": {"data": n, "tags": ["each"]}}]));
    };
    enqueue(json!([created("counter", json!({"data": "123-45-6789"}))]));
    (0..40).for_each(send);
    assert_no_file_holds(nats.dir(), "123-45-6789");

    nodes.iter_mut().for_each(Node::start);
    for n in 40..120 {
        send(n);
        if n % 10 == 0 {
            nodes[n / 10 % 2].kill();
            nodes[n / 10 % 2].start();
        }
    }
    wait_for_empty_inbox(&bus);
    for node in &nodes {
        let steps = eventually("the last message", || {
            let history = node.admin.get("/vault/v1/tokens/counter/history").ok();
            let updates = history["events"].as_array().unwrap().iter().skip(1);
            let steps = updates.map(|event| event["token"]["metadata"]["n"].clone()).collect_vec();
            (steps.last()? == "119").then_some(steps)
        });
        assert_eq!(steps, (0..120).map(|n| n.to_string()).collect_vec());
        assert_eq!(node.admin.find("tag:each").len(), 120);
    }
    assert_eq!(bus.messages("tokenvault_rejected"), []);
}

#[test]
fn refused_inbox_messages_are_filed_and_block_nothing() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let key = inbox_key(&node);
    let shop = node.admin.application(json!({"permissions": ["token:create"]}));
    let invalid = json!([
        with(created("half", json!({"data": 1})), json!({"id": "e1"})),
        with(created("bad", ssn("123-45-678")), json!({"id": "e2"}))
    ]);
    let invalid = sealed(&key, shop.api_key(), invalid);
    for message in [
        format!("plain {VISA}").into_bytes(),
        sealed(&key, "wrong key", json!([])),
        invalid.clone(),
        sealed(&key, ADMIN_KEY, json!(7)),
    ] {
        bus.store("tokenvault.inbox", message);
    }
    let good = json!({"type": "card", "data": {"number": MASTERCARD, "cvc": "x"}});
    let good = typed_events(json!([created("good", good)]));
    assert_eq!(block_on(producer(&nats.url, shop.api_key()).enqueue(&key, &good)).unwrap(), 5);
    wait_for_empty_inbox(&bus);
    assert_eq!(node.admin.find(""), ["good"]);

    let filed: Vec<Value> = bus
        .messages("tokenvault_rejected")
        .iter()
        .map(|(_, body)| serde_json::from_slice(body).unwrap())
        .collect();
    let causes = [
        "not a sealed box",
        "API key is missing, unknown, expired or revoked",
        "1 of the events",
        "events: must be an array",
    ];
    assert_eq!(filed.len(), 4);
    for ((rejection, cause), sequence) in filed.iter().zip(causes).zip(1..) {
        assert_eq!(rejection["sequence"], sequence);
        assert!(rejection["reason"].as_str().unwrap().contains(cause), "{rejection}");
    }
    assert_eq!(filed[0]["box"], Value::Null);
    assert_eq!(filed[2]["box"], BASE64_STANDARD.encode(invalid));
    assert_eq!(filed[2]["event_ids"], json!(["e1", "e2"]));
    assert_eq!(filed[2]["errors"][0]["field"], "token.data");
    assert_no_file_holds(nats.dir(), VISA);
    assert_eq!(bus.info("tokenvault_rejected").config.max_age, Duration::from_secs(7 * 86_400));

    assert_eq!(node.cli(&["rejected", "--json"], "").ok().lines().count(), 4);
    let own = node.cli(&["rejected", "--api-key", shop.api_key()], "").ok();
    assert_eq!(own.lines().count(), 2, "{own}");
    assert!(own.contains("e1, e2") && own.contains("must be 9 digits"), "{own}");
    let other = node.admin.tenant("other", json!({}));
    assert_eq!(other.get("/vault/v1/rejected").ok()["rejections"], json!([]));
}

#[test]
fn a_refusal_is_filed_once_even_after_the_duplicate_window() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.failpoints = "refusal=return".into();
    node.restart();
    bus.store("tokenvault.inbox", "no box");
    wait_until("a crash between filing and removing", || node.has_crashed());
    // Every message id is forgotten.
    bus.rewrite("tokenvault_rejected", |filed| assert_eq!(filed.len(), 1));
    node.start();
    wait_for_empty_inbox(&bus);
    assert_eq!(bus.messages("tokenvault_rejected").len(), 1);
}

#[test]
fn producers_share_the_window_of_message_ids_and_ours_never_collide() {
    let nats = NatsServer::with_accounts();
    let node = Node::on(&nats);
    let key = inbox_key(&node);
    let are_duplicates = ["checkout", "payroll"].map(|name| {
        let url = nats.url_for(name);
        let events =
            typed_events(json!([with(created(name, json!({"data": 1})), json!({"id": name}))]));
        block_on(producer(&url, ADMIN_KEY).enqueue(&key, &events)).unwrap();
        let message = PublishMessage::build().payload(sealed(&key, ADMIN_KEY, json!([])).into());
        let bus = Bus::connect(&url);
        let sent =
            block_on(bus.jetstream.send_publish("tokenvault.inbox", message.message_id("1001")));
        block_on(sent.unwrap().into_future()).unwrap().duplicate
    });
    assert_eq!(are_duplicates, [false, true]);
    wait_until("both tokens", || node.admin.find("") == ["payroll", "checkout"]);
}

#[test]
fn the_holders_of_a_public_key_do_not_see_each_others_refusals() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let public = node.admin.application(json!({"type": "public", "permissions": ["token:create"]}));
    let bad = json!([with(created("bad", ssn("1")), json!({"id": "someone's"}))]);
    bus.store("tokenvault.inbox", sealed(&inbox_key(&node), public.api_key(), bad));
    wait_until("the refusal", || node.admin.get("/vault/v1/rejected").text.contains("someone's"));
    assert_eq!(public.get("/vault/v1/rejected").ok()["rejections"], json!([]));
}

#[test]
fn a_message_id_is_its_producers_own_and_outlasts_the_duplicate_window() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    // As the second release made it.
    bus.configure("tokenvault_inbox", |config| config.duplicate_window = Duration::from_secs(120));
    node.restart();
    assert_eq!(bus.info("tokenvault_inbox").config.duplicate_window, Duration::from_millis(100));
    let key = inbox_key(&node);
    let [checkout, payroll] =
        [(); 2].map(|()| node.admin.application(json!({"permissions": ["token:create"]})));
    let enqueue = |sender: &Http, events: &Value| {
        let message = PublishMessage::build().message_id("1001");
        let message = message.payload(sealed(&key, sender.api_key(), events.clone()).into());
        wait_until("NATS to forget the id", || {
            let sent = block_on(bus.jetstream.send_publish("tokenvault.inbox", message.clone()));
            !block_on(sent.unwrap().into_future()).unwrap().duplicate
        });
        wait_for_empty_inbox(&bus);
    };
    let create = |data: u32| json!({"type": "token.created", "token": {"data": data}});
    let events = json!([create(1), create(1)]);
    for sender in [&checkout, &payroll, &checkout, &payroll] {
        enqueue(sender, &events);
    }
    assert_eq!(bus.messages("tokenvault_rejected"), []);

    let renamed = with(create(1), json!({"id": "new"}));
    for other in [json!([create(1), create(2)]), json!([create(1)]), json!([renamed, create(1)])] {
        enqueue(&checkout, &other);
    }
    let refusals = checkout.get("/vault/v1/rejected").ok()["rejections"].clone();
    let fields = refusals.as_array().unwrap().iter().map(|it| &it["errors"][0]["field"]);
    assert_eq!(fields.collect_vec(), ["Nats-Msg-Id"; 3]);
    assert_eq!(node.admin.find("").len(), 4);
}

#[test]
fn the_old_inbox_key_counts_only_for_what_came_before_a_rekey() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let send = |inbox_key: &str, id| {
        bus.store(
            "tokenvault.inbox",
            sealed(inbox_key, ADMIN_KEY, json!([created(id, json!({"data": 1}))])),
        );
    };
    let old = inbox_key(&node);
    node.stop();
    send(&old, "before");
    node.master_key = format!("{},{MASTER_KEY}", new_master_key());
    let said = node.tool(&["compact", "--rekey"]).ok();
    send(&old, "after");
    node.start();
    assert!(said.contains(&inbox_key(&node)) && inbox_key(&node) != old);
    send(&inbox_key(&node), "new");
    wait_for_empty_inbox(&bus);
    assert_eq!(node.admin.find(""), ["new", "before"]);
    assert!(node.admin.get("/vault/v1/rejected").text.contains("from before a rekey"));
}

#[test]
fn a_refusal_is_retried_once_or_dropped() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let sender =
        node.admin.application(json!({"rules": [rule(1, "/", "mask", &["token:update"])]}));
    let others = [
        json!({"permissions": ["token:read"]}),
        json!({"type": "management", "permissions": ["audit:read"]}),
    ]
    .map(|it| node.admin.application(it));
    for id in ["a", "b", "c"] {
        bus.store(
            "tokenvault.inbox",
            sealed(
                &inbox_key(&node),
                sender.api_key(),
                json!([updated(id, json!({"tags": ["late"]}))]),
            ),
        );
    }
    bus.store("tokenvault.inbox", "no box");
    wait_for_empty_inbox(&bus);
    let listed = || node.admin.get("/vault/v1/rejected").ok()["rejections"].take();
    assert!(listed()[0]["time"].is_string());

    let retry = |caller: &Http, sequence| {
        caller.send("POST", &format!("/vault/v1/rejected/{sequence}/retry"), "")
    };
    assert!(retry(&sender, 2).expect(404).to_string().contains("no token has this id"));
    node.admin.publish(created("b", json!({"data": 1}))).ok();
    assert_eq!(
        [&others[0], &others[1], &node.admin.tenant("acme", json!({}))]
            .map(|it| retry(it, 2).status),
        [404, 403, 404]
    );
    node.cli(&["rejected", "retry", "2"], "").ok();
    assert_eq!(node.admin.token("b")["modified_by"], listed()[0]["application_id"]);
    retry(&sender, 2).expect(404);
    retry(&node.admin, 4).expect(409);
    sender.delete("/vault/v1/rejected/1").expect(204);
    node.cli(&["rejected", "drop", "4"], "").ok();
    assert!(listed()[0]["sequence"] == 3 && listed().get(1).is_none());
    assert_eq!(bus.info("tokenvault_rejected").state.messages, 1);
}

#[test]
fn a_backlog_shares_commits_and_keeps_its_order() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let key = inbox_key(&node);
    let before =
        node.admin.publish(created("counter", json!({"data": 1}))).ok()["position"].clone();
    node.stop();
    for n in 1..=600 {
        let padding = "x".repeat(if n % 97 == 0 { 5_000 } else { 1 });
        let step = updated("counter", json!({"data": padding, "metadata": {"n": n.to_string()}}));
        bus.store("tokenvault.inbox", sealed(&key, ADMIN_KEY, json!([step])));
    }
    node.start();
    wait_for_empty_inbox(&bus);
    assert_eq!(bus.messages("tokenvault_rejected"), []);
    let history = node.admin.get("/vault/v1/tokens/counter/history").ok();
    let steps = history["events"].as_array().unwrap().iter().skip(1);
    assert!(
        steps
            .map(|it| it["token"]["metadata"]["n"].clone())
            .eq((1..=600).map(|n| json!(n.to_string())))
    );
    let commits = history["events"][600]["position"].as_u64().unwrap() - before.as_u64().unwrap();
    assert!(commits < 150, "{commits}");
}

#[test]
fn an_inbox_that_was_made_anew_loses_no_message() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let key = inbox_key(&node);
    let send = |n: usize| {
        let events = json!([created(&format!("t{n}"), json!({"data": n}))]);
        bus.store("tokenvault.inbox", sealed(&key, ADMIN_KEY, events));
    };
    (0..3).for_each(send);
    wait_for_empty_inbox(&bus);
    node.stop();
    bus.rewrite("tokenvault_inbox", |_| {});
    (3..8).for_each(send);
    node.start();
    wait_until("the refusal", || node.log().contains("the inbox stream was made anew"));
    assert_eq!(node.admin.get("/readyz").status, 503);
    let waiting = bus.messages("tokenvault_inbox");
    assert_eq!((node.admin.find("").len(), waiting.len()), (3, 5));

    node.stop();
    bus.ask("STREAM.DELETE.tokenvault_inbox", &json!({})).unwrap();
    node.start();
    waiting.into_iter().for_each(|(subject, message)| _ = bus.store(&subject, message));
    wait_for_empty_inbox(&bus);
    assert_eq!(node.admin.find("").len(), 8);
}
