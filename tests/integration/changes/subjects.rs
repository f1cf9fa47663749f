//! Subscriptions with a subject, and the subscriber's account in docker/nats-accounts.conf.

use std::time::Duration;

use async_nats::jetstream::consumer::PullConsumer;
use async_nats::jetstream::{self, Context};
use futures_util::StreamExt;
use serde_json::{Value, json};

use super::{path, plain, subscription_once, told};
use crate::support::*;

const STREAM: &str = "tokenvault_changes~billing";

fn consumer(jetstream: &Context, stream: &str) -> Option<PullConsumer> {
    block_on(jetstream.get_consumer_from_stream("subscriber", stream)).ok()
}

#[test]
fn a_subscriber_reads_its_own_subject_and_nothing_else() {
    for is_second_format in [false, true] {
        subscriber_reads_and_acknowledges(is_second_format);
    }
}

fn subscriber_reads_and_acknowledges(is_second_format: bool) {
    let nats = NatsServer::with_accounts_and(&format!(
        "feature_flags {{ js_ack_fc_v2: {is_second_format} }}"
    ));
    let (node, vault) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.subscribe("billing", json!({"subject": "billing"}));
    node.admin.subscribe("other", json!({"subject": "billing.eu"}));
    node.admin.publish(json!([plain("a"), plain("b")])).ok();

    let billing = Bus::connect(&nats.url_for("billing"));
    let jetstream = block_on(async { jetstream::with_prefix(billing.client.clone(), "vault") });
    let own = consumer(&jetstream, STREAM).unwrap();
    let changes = block_on(async {
        let (mut messages, mut changes) = (own.messages().await.unwrap().take(2), Vec::new());
        while let Some(Ok(message)) = messages.next().await {
            let change: Value = serde_json::from_slice(&message.payload).unwrap();
            assert_eq!(message.subject.as_str(), "tokenvault.changes.billing");
            let id = message.headers.as_ref().unwrap().get("Nats-Msg-Id").unwrap();
            assert_eq!((&change["id"], change.get("token")), (&json!(id.as_str()), None));
            assert_eq!(message.reply.as_ref().unwrap().starts_with("$JS.ACK._."), is_second_format);
            message.double_ack().await.unwrap();
            changes.push(change);
        }
        changes
    });
    assert_eq!(told(&changes), ["created a", "created b"]);
    wait_until("the acknowledged to go", || vault.info(STREAM).state.messages == 0);

    assert!(consumer(&vault.jetstream, "tokenvault_changes~billing~eu").is_some());
    assert!(consumer(&jetstream, "tokenvault_changes~billing~eu").is_none());
    for stream in [STREAM, "tokenvault_log", "tokenvault_keys"] {
        for jetstream in [&jetstream, &billing.jetstream] {
            let unchecked = block_on(jetstream.get_stream_no_info(stream)).unwrap();
            assert!(block_on(unchecked.get_raw_message(1)).is_err());
        }
    }
    for subject in ["tokenvault.changes.billing", "tokenvault.log", "tokenvault.publish"] {
        assert!(block_on(billing.client.request(subject, "forged".into())).is_err());
    }
    let producer = Bus::connect(&nats.url_for("checkout")).client;
    assert!(
        consumer(&block_on(async { jetstream::with_prefix(producer, "vault") }), STREAM).is_none()
    );
}

#[test]
fn a_full_stream_makes_delivery_wait_and_goes_with_its_subscription() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.subscribe("billing", json!({"subject": "billing"}));
    let create = |caller: &Http, subject| {
        caller.post("/vault/v1/subscriptions", json!({"name": "new", "subject": subject}))
    };
    create(&node.admin.tenant("other", json!({})), "billing").expect(409);
    for subject in ["a.*", ">", "a b", "a..b", "a~b", ""] {
        assert_eq!(create(&node.admin, subject).expect(400)["errors"][0]["field"], "subject");
    }

    bus.configure(STREAM, |config| config.max_messages = 1);
    node.admin.publish(json!([plain("a"), plain("b")])).ok();
    let waiting = subscription_once(&node.admin, "billing", |it| it["status"] == "retrying");
    assert!(waiting["last_error"].to_string().contains("maximum messages"), "{waiting}");
    bus.configure(STREAM, |config| config.max_messages = 10);
    subscription_once(&node.admin, "billing", |it| it["lag"] == 0);
    block_on(bus.jetstream.delete_consumer_from_stream("subscriber", STREAM)).unwrap();
    node.admin.publish(plain("c")).ok();
    subscription_once(&node.admin, "billing", |it| it["lag"] == 0);
    let stored = bus.messages(STREAM).into_iter();
    let stored: Vec<_> = stored.map(|(_, body)| serde_json::from_slice(&body).unwrap()).collect();
    assert_eq!(told(&stored), ["created a", "created b", "created c"]);

    node.admin.delete(&path("billing")).expect(204);
    assert!(block_on(bus.jetstream.get_stream(STREAM)).is_err());
}

#[test]
fn a_rewind_sends_again_what_has_just_been_sent() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.subscribe("billing", json!({"subject": "billing"}));
    // As NATS made the stream for an earlier release.
    bus.configure(STREAM, |config| config.duplicate_window = Duration::from_secs(120));
    node.restart();
    node.admin.publish(plain("a")).ok();
    wait_until("the change", || bus.messages(STREAM).len() == 1);
    std::thread::sleep(Duration::from_millis(400));
    node.admin.patch(&path("billing"), json!({"from": "start"})).ok();
    wait_until("the change again", || bus.messages(STREAM).len() == 2);
}
