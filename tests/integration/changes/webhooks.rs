//! Subscriptions with a URL.

use itertools::Itertools;
use serde_json::json;

use super::{in_container, path, plain, subscription_once, told};
use crate::support::*;

fn subscribed(receiver: &Receiver) -> Node {
    let node = Node::new(None, &receiver.flags()).started();
    node.admin.subscribe("hook", json!({"url": receiver.url}));
    node
}

#[test]
fn a_webhook_gets_the_feed_without_its_tokens_and_an_idle_vault_appends_nothing() {
    let receiver = Receiver::start();
    on_both_logs(&receiver.flags(), |mut node, nats| {
        node.start();
        let (admin, earlier) = (&node.admin, receiver.taken().len());
        admin.publish(plain("before")).ok();
        let (_, cursor) = admin.changes_after("now");
        let made = admin.subscribe("hook", json!({"url": receiver.url}));
        admin.load(0..250);
        admin.publish(event("token.deleted", "before")).ok();
        let (mut wanted, _) = admin.changes_after(&cursor);
        wanted.iter_mut().for_each(|change| drop(change.as_object_mut().unwrap().remove("token")));
        assert_eq!(receiver.wait_for(earlier + 251)[earlier..], wanted);

        let shown = subscription_once(admin, "hook", |it| it["lag"] == 0);
        assert_has(&shown, &json!({"status": "active", "last_error": null, "secret": null}));
        assert!(admin.get("/vault/v1/audit?token=t249").text.contains("subscription delivery"));
        let position = admin.vault_status()["log_position"].take();
        admin.get("/vault/v1/changes?cursor=now&wait=3").ok();
        assert_eq!(admin.vault_status()["log_position"], position);
        for secret in [made["secret"].as_str().unwrap(), &receiver.url] {
            assert_no_file_holds(&node.store_dir(nats), secret);
            assert!(!node.log().contains(secret));
        }
    });
}

#[test]
fn a_failing_receiver_is_shown_and_retried_and_holds_up_no_other() {
    let [failing, silent, sound] = [(); 3].map(|()| Receiver::start());
    failing.answer(Answer::Status(500));
    silent.answer(Answer::Silence);
    let node =
        Node::new(None, &[failing.flags(), silent.flags(), sound.flags()].concat()).started();
    let [id, ..] = [("failing", &failing), ("silent", &silent), ("sound", &sound)]
        .map(|(name, to)| node.admin.subscribe(name, json!({"url": to.url}))["id"].take());
    node.admin.publish(plain("a")).ok();
    node.admin.publish(plain("b")).ok();
    assert_eq!(told(&sound.wait_for(2)), ["created a", "created b"]);

    let shown = subscription_once(&node.admin, "failing", |it| it["status"] == "retrying");
    assert_eq!(shown["last_error"], "the receiver answered 500");
    let lag = node.admin.metric(&format!("tokenvault_subscription_lag{{subscription={id}}}"));
    assert!(lag >= 2.0 && shown["lag"] == lag, "{lag} and {shown}");
    let labels = format!(r#"subscription={id},status="retrying",error="status""#);
    assert_eq!(node.admin.metric(&format!("tokenvault_subscription_state{{{labels}}}")), 1.0);
    for receiver in [&failing, &silent] {
        wait_until("a try", || receiver.tries() > 0);
        receiver.answer(Answer::Status(204));
    }
    for receiver in [&failing, &silent] {
        assert_eq!(told(&receiver.wait_for(2)), ["created a", "created b"]);
    }
    subscription_once(&node.admin, "failing", |it| it["last_error"].is_null());
}

#[test]
fn one_node_delivers_and_another_takes_over_at_its_death() {
    let receiver = Receiver::start();
    on_both_logs(&receiver.flags(), |mut first, nats| {
        first.start();
        let earlier = receiver.taken().len();
        first.admin.subscribe("hook", json!({"url": receiver.url}));
        first.admin.publish(plain("a")).ok();
        receiver.wait_for(earlier + 1);
        let second = first.second(nats, &receiver.flags()).started();
        second.admin.publish(plain("b")).ok();
        subscription_once(&second.admin, "hook", |it| it["lag"] == 0);
        assert_eq!(told(&receiver.taken()[earlier..]), ["created a", "created b"]);

        second.admin.load(0..200);
        receiver.wait_for(earlier + 3);
        first.kill();
        second.admin.publish(plain("c")).ok();
        subscription_once(&second.admin, "hook", |it| it["lag"] == 0);
        let taken = told(&receiver.taken()[earlier..]).into_iter().unique().collect_vec();
        assert_eq!(taken, told(&second.admin.changes_after("start").0));
    });
}

#[test]
fn a_subscription_is_paused_rewound_narrowed_and_outlives_a_restore() {
    let receiver = Receiver::start();
    let mut node = subscribed(&receiver);
    let patch = |node: &Node, fields| node.admin.patch(&path("hook"), fields).ok();
    assert_eq!(patch(&node, json!({"status": "paused"}))["status"], "paused");
    node.admin.publish(json!([plain("a"), plain("b"), event("token.archived", "a")])).ok();
    node.restart();
    assert_eq!(receiver.tries(), 0);
    patch(&node, json!({"status": "active"}));
    assert_eq!(told(&receiver.wait_for(3)), ["created a", "created b", "archived a"]);
    subscription_once(&node.admin, "hook", |it| it["lag"] == 0);
    patch(&node, json!({"from": "start", "types": ["token.archived"]}));
    assert_eq!(receiver.wait_for(4)[3], receiver.taken()[2]);
    node.admin.put("/webhooks/hook", node.admin.get("/webhooks/hook").ok()).ok();
    assert_eq!(node.admin.get(&path("hook")).ok()["types"], json!(["token.archived"]));

    let (mut restored, backup) = (Node::new(None, &receiver.flags()), node.path_text("backup"));
    node.stop();
    node.tool(&["backup", &backup]).ok();
    restored.tool(&["restore", &backup]).ok();
    restored.start();
    restored.admin.publish(event("token.archived", "b")).ok();
    wait_until("the next change", || told(&receiver.taken()).last().unwrap() == "archived b");
}

#[test]
fn a_subscription_has_its_applications_rights_and_stops_with_it() {
    let [receiver, witness] = [(); 2].map(|()| Receiver::start());
    let node = Node::new(None, &[receiver.flags(), witness.flags()].concat()).started();
    let (admin, fields) = (&node.admin, json!({"name": "hook", "url": receiver.url}));
    let blind = admin.application(json!({"permissions": ["subscription:manage"]}));
    blind.post("/vault/v1/subscriptions", fields.clone()).expect(403);
    let rules = [rule(1, "/a/", "redact", &["token:read"])];
    let owner = admin.application(json!({"permissions": ["subscription:manage"], "rules": rules}));
    let made = owner.subscribe("hook", fields);
    admin.publish(json!([in_container("hidden", "/b/"), in_container("own", "/a/")])).ok();
    assert_eq!(told(&receiver.wait_for(1)), ["created own"]);

    // Whoever redirects a subscription gets only what it may read itself.
    admin.subscribe("wide", json!({"url": witness.url}));
    blind.patch(&path("wide"), json!({"url": receiver.url})).expect(403);
    admin
        .delete(&format!("/applications/{}", made["application_id"].as_str().unwrap()))
        .expect(204);
    admin.publish(in_container("later", "/a/")).ok();
    witness.wait_for(1);
    assert_has(&admin.get(&path("hook")).ok(), &json!({"status": "stopped"}));
    assert_eq!(receiver.tries(), 1);
    blind.patch(&path("hook"), json!({"status": "active"})).expect(403);
    admin.patch(&path("hook"), json!({"status": "active"})).ok();
    assert_eq!(told(&receiver.wait_for(2)).last().unwrap(), "created later");
}

#[test]
fn nothing_goes_to_a_url_that_is_not_listed() {
    let [listed, other] = [(); 2].map(|()| Receiver::start());
    let mut node = subscribed(&listed);
    for url in [other.url.clone(), format!("{}/../x", listed.url), format!("{}s", listed.url)] {
        for reply in [
            node.admin.post("/vault/v1/subscriptions", json!({"name": "new", "url": url})),
            node.admin.patch(&path("hook"), json!({"url": url})),
            node.admin
                .post("/webhooks", json!({"name": "n", "url": url, "events": ["token.created"]})),
        ] {
            assert!(reply.expect(400).to_string().contains("--allow-destination"));
        }
    }
    listed.answer(Answer::Redirect(other.url.clone()));
    node.admin.publish(plain("a")).ok();
    subscription_once(&node.admin, "hook", |it| it["last_error"] == "the receiver answered 307");

    node.flags.clear();
    node.restart();
    let tries = listed.tries();
    subscription_once(&node.admin, "hook", |it| it["last_error"].to_string().contains("--allow"));
    assert_eq!((listed.tries(), other.tries()), (tries, 0));
}

#[test]
fn a_receivers_certificate_is_verified() {
    let (node, [trusted, impostor]) = with_tls_destinations();
    node.admin.subscribe("trusted", json!({"url": trusted.url}));
    node.admin.subscribe("impostor", json!({"url": impostor.url}));
    node.admin.publish(plain("a")).ok();
    assert_eq!(told(&trusted.wait_for(1)), ["created a"]);
    let failed = subscription_once(&node.admin, "impostor", |it| it["status"] == "retrying");
    assert!(failed["last_error"].to_string().contains("certificate"), "{failed}");
    assert_eq!(impostor.tries(), 0);
}

#[test]
fn a_bad_subscription_is_refused_by_its_field() {
    let receiver = Receiver::start();
    let node = subscribed(&receiver);
    let create = |fields| {
        let sound = json!({"name": "new", "url": receiver.url});
        node.admin.post("/vault/v1/subscriptions", with(sound, fields))
    };
    for (fields, status, cause) in [
        (json!({"name": "hook"}), 409, "is taken"),
        (json!({"name": "a b"}), 400, "letters, digits"),
        (json!({"subject": "both"}), 400, "either url or subject"),
        (json!({"url": null, "subject": "billing"}), 400, "embedded log"),
        (json!({"types": ["token.read"]}), 400, "token.created"),
        (json!({"from": "yesterday"}), 400, "from"),
    ] {
        let problem = create(fields).expect(status).to_string();
        assert!(problem.contains(cause), "{problem}");
    }
    (1..20).for_each(|n| drop(create(json!({"name": format!("n{n}")})).expect(201)));
    assert!(create(json!({})).expect(400).to_string().contains("20 subscriptions"));
}

#[test]
fn a_receiver_can_ask_for_a_pause_and_a_410_stops_delivery_until_it_is_resumed() {
    let receiver = Receiver::start();
    let mut node = Node::new(None, &receiver.flags()).started();
    let mut heads = ["429 Slow\nretry-after: 2", "410 Gone"].into_iter();
    let times = std::sync::Arc::new(parking_lot::Mutex::new(Vec::new()));
    let noted = std::sync::Arc::clone(&times);
    receiver.answer_by(move || {
        noted.lock().push(std::time::Instant::now());
        heads.next().map_or(Answer::Status(204), |head| Answer::Reply(head, String::new()))
    });
    node.admin.subscribe("billing", json!({"url": receiver.url}));
    node.admin.publish(plain("a")).ok();
    let paused = subscription_once(&node.admin, "billing", |it| it["status"] == "paused");
    assert!(paused["last_error"].to_string().contains("410"), "{paused}");
    let [first, second] = times.lock()[..].try_into().unwrap();
    assert!((second - first).as_secs() >= 2);

    node.restart();
    assert_eq!(node.admin.get(&path("billing")).ok()["status"], "paused");
    assert_eq!(receiver.tries(), 2);
    node.cli(&["subscription", "resume", "billing"], "").ok();
    receiver.wait_for(1);
}

#[test]
fn the_old_secret_signs_too_until_the_overlap_ends() {
    use base64::prelude::*;
    use hmac::{KeyInit, Mac};
    let receiver = Receiver::start();
    let mut node = Node::new(None, &receiver.flags()).started();
    let first = node.admin.subscribe("billing", json!({"url": receiver.url}));
    let rotate = |node: &Node, overlap| {
        node.cli(&["subscription", "rotate", "billing", "--overlap", overlap, "--json"], "").json()
    };
    let signs = |subscription: &serde_json::Value| {
        let (got, secret) = (receiver.last(), subscription["secret"].as_str().unwrap());
        let [id, time, signatures] = ["id", "timestamp", "signature"]
            .map(|it| got.header(&format!("webhook-{it}")).unwrap());
        let mac = hmac::Hmac::<sha2::Sha256>::new_from_slice(
            &BASE64_STANDARD.decode(&secret[6..]).unwrap(),
        );
        let mac = mac.unwrap().chain_update(format!("{id}.{time}.{}", got.body)).finalize();
        signatures
            .split(' ')
            .any(|it| it == format!("v1,{}", BASE64_STANDARD.encode(mac.as_bytes())))
    };
    let second = rotate(&node, "1h");
    node.restart();
    node.admin.publish(plain("a")).ok();
    receiver.wait_for(1);
    assert_eq!([&first, &second].map(signs), [true, true]);
    let third = rotate(&node, "0s");
    node.admin.publish(plain("b")).ok();
    wait_until("the second change", || receiver.last().json()["token_id"] == "b");
    assert_eq!([&first, &second, &third].map(signs), [false, false, true]);
    assert_eq!(node.admin.get(&path("billing")).ok().get("secret"), None);
}
