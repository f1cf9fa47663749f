//! The doors on NATS, the library's client, and the schemas.

use std::time::Duration;

use base64::prelude::*;
use futures_util::{StreamExt, TryStreamExt};
use serde_json::{Value, json};
use tokenvault::{Client, ClientError, Event, EventStatus, NatsOptions, Producer};

use crate::support::*;

fn events(list: Value) -> Vec<Event> {
    serde_json::from_value(list).unwrap()
}

fn producer(url: &str, key: &str) -> Producer {
    block_on(Producer::connect(&NatsOptions::new(url), key)).unwrap()
}

fn inbox_key(node: &Node) -> String {
    node.admin.get("/vault/v1/inbox-key").ok()["public_key"].as_str().unwrap().to_owned()
}

/// With no event ids, so that only the inbox's own bookkeeping prevents a repeat.
fn sealed(inbox_key: &str, key: &str, events: Value) -> Vec<u8> {
    let public =
        crypto_box::PublicKey::from_slice(&BASE64_STANDARD.decode(inbox_key).unwrap()).unwrap();
    public
        .seal(
            &mut crypto_box::aead::OsRng,
            json!({"key": key, "events": events}).to_string().as_bytes(),
        )
        .unwrap()
}

fn wait_for_empty_inbox(bus: &Bus) {
    eventually("the inbox to drain", || {
        (bus.stream("tokenvault_inbox").cached_info().state.messages == 0).then_some(())
    });
}

#[test]
fn requests_are_shared_among_nodes_and_answered_like_http() {
    let nats = NatsServer::start();
    let (nodes, bus) = ([Node::on(&nats), Node::on(&nats)], Bus::connect(&nats.url));
    let ask = |key: &str, body: Value| {
        let mut headers = async_nats::HeaderMap::new();
        headers.insert("Authorization", format!("Bearer {key}"));
        let reply = block_on(bus.client.request_with_headers(
            "tokenvault.publish",
            headers,
            body.to_string().into(),
        ))
        .unwrap();
        (
            reply.headers.unwrap().get("Vault-Status").unwrap().to_string(),
            serde_json::from_slice::<Value>(&reply.payload).unwrap(),
        )
    };
    for n in 0..40 {
        let (status, reply) = ask(ADMIN_KEY, created(&format!("t{n}"), json!({"data": n})));
        assert_eq!((status.as_str(), &reply["results"][0]["status"]), ("200", &json!("applied")));
    }
    for node in &nodes {
        assert!(
            !node.admin.get("/metrics").text.contains("tokenvault_commit_events_count 0"),
            "each node took some"
        );
    }
    let bad = json!([
        created("new", json!({"data": 1})),
        created("t1", json!({"data": 1})),
        created("x", ssn("1"))
    ]);
    assert_eq!(
        ask(ADMIN_KEY, bad.clone()),
        ("409".to_owned(), nodes[0].admin.publish(bad).expect(409))
    );
    assert_eq!(ask("wrong", json!([])).0, "401");
    let reader = nodes[0].admin.application(json!({"permissions": ["token:read"]}));
    eventually("both nodes to know the key", || {
        (ask(reader.api_key(), created("r", json!({"data": 1}))).0 == "403").then_some(())
    });

    let log_end = || bus.stream("tokenvault_log").cached_info().state.last_sequence;
    let before = log_end();
    block_on(bus.client.publish_with_reply("tokenvault.publish", "tokenvault.log", "[]".into()))
        .unwrap();
    for _ in 0..10 {
        ask(ADMIN_KEY, json!([]));
    }
    assert_eq!(log_end(), before, "a reply is never sent into the vault's own streams");
}

#[test]
fn the_inbox_applies_in_order_and_once_across_crashes_with_two_nodes() {
    let nats = NatsServer::start();
    let (mut nodes, bus) = ([Node::on(&nats), Node::on(&nats)], Bus::connect(&nats.url));
    let key = inbox_key(&nodes[0]);
    nodes.iter_mut().for_each(Node::kill);
    let send = |n: usize| {
        let step = updated("counter", json!({"metadata": {"n": n.to_string()}}));
        bus.store(
            "tokenvault.inbox",
            sealed(
                &key,
                ADMIN_KEY,
                json!([step, {"type": "token.created", "token": {"data": n, "tags": ["each"]}}]),
            ),
        )
    };
    bus.store(
        "tokenvault.inbox",
        sealed(&key, ADMIN_KEY, json!([created("counter", json!({"data": "123-45-6789"}))])),
    );
    (0..40).for_each(|n| _ = send(n));
    assert_eq!(files_holding(nats.dir(), b"123-45-6789"), Vec::<std::path::PathBuf>::new());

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
        let history = eventually("the last message", || {
            let events = node.admin.get("/vault/v1/tokens/counter/history").ok()["events"]
                .as_array()
                .unwrap()
                .clone();
            (events.last().unwrap()["token"]["metadata"]["n"] == "119").then_some(events)
        });
        assert!(
            history[1..]
                .iter()
                .map(|event| event["token"]["metadata"]["n"].clone())
                .eq((0..120).map(|n| json!(n.to_string())))
        );
        assert_eq!(node.admin.find("tag:each").len(), 120);
    }
    assert_eq!(bus.messages("tokenvault_rejected"), []);
}

#[test]
fn refused_inbox_messages_are_filed_and_block_nothing() {
    let nats = NatsServer::start();
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let (key, shop) =
        (inbox_key(&node), node.admin.application(json!({"permissions": ["token:create"]})));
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
    let good = events(json!([created(
        "good",
        json!({"type": "card", "data": {"number": MASTERCARD, "cvc": "x"}})
    )]));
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
        "API key is missing, unknown or revoked",
        "1 of the events",
        "events: must be an array",
    ];
    assert_eq!(filed.len(), 4);
    for ((rejection, cause), sequence) in filed.iter().zip(causes).zip(1..) {
        assert!(
            rejection["sequence"] == sequence
                && rejection["reason"].as_str().unwrap().contains(cause),
            "{rejection}"
        );
    }
    assert_eq!(
        (&filed[0]["box"], &filed[2]["box"]),
        (&Value::Null, &json!(BASE64_STANDARD.encode(invalid)))
    );
    assert_eq!(
        (&filed[2]["event_ids"], &filed[2]["errors"][0]["field"]),
        (&json!(["e1", "e2"]), &json!("token.data"))
    );
    assert_eq!(files_holding(nats.dir(), VISA.as_bytes()), Vec::<std::path::PathBuf>::new());
    assert_eq!(
        bus.stream("tokenvault_rejected").cached_info().config.max_age,
        Duration::from_secs(7 * 86_400)
    );

    assert_eq!(node.cli(&["rejected", "--json"], "").ok().lines().count(), 4);
    let own = node.cli(&["rejected", "--api-key", shop.api_key()], "").ok();
    assert!(
        own.lines().count() == 2 && own.contains("e1, e2") && own.contains("must be 9 digits"),
        "{own}"
    );
    assert_eq!(
        node.admin.tenant("other", json!({})).get("/vault/v1/rejected").ok()["rejections"],
        json!([])
    );
}

#[test]
fn the_shipped_accounts_let_a_producer_publish_and_nothing_else() {
    let nats = NatsServer::with_accounts();
    let (node, spy) = (Node::on(&nats), Bus::connect(&nats.url_for("payroll")));
    let mut overheard = block_on(spy.client.subscribe(">")).unwrap();
    block_on(spy.client.flush()).unwrap();

    let checkout = producer(&nats.url_for("checkout"), ADMIN_KEY);
    block_on(checkout.request(&events(json!([created("asked", json!({"data": 1}))])))).unwrap();
    block_on(
        checkout
            .enqueue(&inbox_key(&node), &events(json!([created("queued", json!({"data": 2}))]))),
    )
    .unwrap();
    eventually("both tokens", || (node.admin.find("") == ["queued", "asked"]).then_some(()));
    block_on(spy.client.publish("own", "marker".into())).unwrap();
    assert_eq!(
        block_on(overheard.next()).unwrap().payload,
        "marker",
        "nothing was overheard before it"
    );
    block_on(overheard.unsubscribe()).unwrap();

    let vault = Bus::connect(&nats.url);
    let before = ["tokenvault_log", "tokenvault_keys"].map(|name| vault.messages(name));
    for (stream, subject) in
        [("tokenvault_log", "tokenvault.log"), ("tokenvault_keys", "tokenvault.keys.root")]
    {
        assert!(block_on(spy.jetstream.get_stream(stream)).is_err());
        assert!(
            block_on(async {
                spy.jetstream.get_stream_no_info(stream).await.unwrap().get_raw_message(1).await
            })
            .is_err()
        );
        assert!(block_on(spy.client.request(subject, "forged".into())).is_err());
    }
    assert_eq!(["tokenvault_log", "tokenvault_keys"].map(|name| vault.messages(name)), before);
    assert!(
        block_on(Producer::connect(
            &NatsOptions::new(&format!("nats://{}", nats.address())),
            ADMIN_KEY
        ))
        .is_err()
    );
}

#[test]
fn nodes_and_producers_sign_in_to_nats_in_every_way() {
    let dir = tempfile::tempdir().unwrap();
    let file = |name: &str, text: &str| {
        std::fs::write(dir.path().join(name), text)
            .map(|()| dir.path().join(name).to_str().unwrap().to_owned())
            .unwrap()
    };
    let user = nkeys::KeyPair::new_user();
    let (operator_config, credentials) = operator_mode(&user);

    let mut authority = rcgen::CertificateParams::default();
    authority.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, "authority");
    let authority =
        rcgen::CertifiedIssuer::self_signed(authority, rcgen::KeyPair::generate().unwrap())
            .unwrap();
    let key = rcgen::KeyPair::generate().unwrap();
    let leaf = rcgen::CertificateParams::new(["127.0.0.1".to_owned()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    let (ca, leaf, key) = (
        file("ca", &authority.pem()),
        file("leaf", &leaf.pem()),
        file("key", &key.serialize_pem()),
    );

    let ways = [
        (
            "authorization {user: vault, password: \"p@ss\"}".to_owned(),
            vec!["--nats-user".to_owned(), "vault".into(), "--nats-password".into(), "p@ss".into()],
        ),
        (
            format!("authorization {{users: [{{nkey: {}}}]}}", user.public_key()),
            vec!["--nats-nkey".to_owned(), file("seed", &user.seed().unwrap())],
        ),
        (operator_config, vec!["--nats-creds".to_owned(), file("creds", &credentials)]),
        (
            format!(
                "tls {{cert_file: {leaf:?}, key_file: {key:?}, ca_file: {ca:?}, verify: true}}"
            ),
            vec!["--nats-ca".to_owned(), ca, "--nats-cert".into(), leaf, "--nats-key".into(), key],
        ),
    ];
    for (config, flags) in ways {
        let nats = NatsServer::with(&config);
        let mut node = Node::new(Some(&nats), &[]);
        assert!(node.try_start().unwrap_err().contains("cannot connect to NATS"), "{config}");
        node.storage.extend(flags.clone());
        node.start();

        let mut options = NatsOptions::new(&nats.url);
        match flags[0].as_str() {
            "--nats-user" => options.urls = format!("nats://vault:p%40ss@{}", nats.address()),
            "--nats-nkey" => options.nkey_file = Some(flags[1].clone().into()),
            "--nats-creds" => options.credentials_file = Some(flags[1].clone().into()),
            _ => {
                (options.ca_file, options.certificate_files) = (
                    Some(flags[1].clone().into()),
                    Some((flags[3].clone().into(), flags[5].clone().into())),
                )
            }
        }
        block_on(async {
            Producer::connect(&options, ADMIN_KEY)
                .await?
                .request(&events(json!([created("in", json!({"data": 1}))])))
                .await
        })
        .unwrap();
        assert_eq!(node.admin.find(""), ["in"]);
    }
}

/// A server configuration that trusts a new operator, and a credentials file for `user`.
fn operator_mode(user: &nkeys::KeyPair) -> (String, String) {
    let jwt = |issuer: &nkeys::KeyPair, subject: &nkeys::KeyPair, mut claims: Value| {
        claims["version"] = json!(2);
        let parts = [
            json!({"typ": "JWT", "alg": "ed25519-nkey"}),
            json!({"iat": 1, "iss": issuer.public_key(), "sub": subject.public_key(), "nats": claims}),
        ];
        let signed = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        format!(
            "{signed}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(issuer.sign(signed.as_bytes()).unwrap())
        )
    };
    let (operator, system, account) = (
        nkeys::KeyPair::new_operator(),
        nkeys::KeyPair::new_account(),
        nkeys::KeyPair::new_account(),
    );
    let unlimited = json!({"subs": -1, "data": -1, "payload": -1});
    let limits = with(
        unlimited.clone(),
        json!({"conn": -1, "disk_storage": -1, "mem_storage": -1, "streams": -1, "consumer": -1}),
    );
    let config = format!(
        "operator: {}\nsystem_account: {}\nresolver: MEMORY\nresolver_preload {{\n{1}: {}\n{}: {}\n}}\n",
        jwt(&operator, &operator, json!({"type": "operator"})),
        system.public_key(),
        jwt(&operator, &system, json!({"type": "account"})),
        account.public_key(),
        jwt(&operator, &account, json!({"type": "account", "limits": limits})),
    );
    let block = |name: &str, text: String| {
        format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n\n")
    };
    (
        config,
        block("NATS USER JWT", jwt(&account, user, with(unlimited, json!({"type": "user"}))))
            + &block("USER NKEY SEED", user.seed().unwrap()),
    )
}

#[test]
fn the_client_batches_pages_and_reports_refusals() {
    let node = Node::embedded();
    let client = Client::new(&node.admin.url, ADMIN_KEY).unwrap();
    let many = events((0..2_100).map(|n| created(&format!("t{n}"), json!({"data": n}))).collect());
    let sizes: Vec<_> = tokenvault::batches(many)
        .map(|batch| block_on(client.publish(&batch)).unwrap().results.len())
        .collect();
    assert_eq!(sizes, [1_000, 1_000, 100]);
    let found: Vec<_> =
        block_on(client.search_all("").map_ok(|token| token.id).try_collect()).unwrap();
    assert!(found.into_iter().eq((0..2_100).rev().map(|n| format!("t{n}"))));

    let refused = block_on(client.publish(&events(json!([
        event("token.archived", "t1"),
        event("token.archived", "nobody")
    ]))))
    .unwrap_err();
    assert!(
        matches!(&refused, ClientError::Refused { status: 404, events, .. } if events[0].index == 1)
            && !refused.is_transient(),
        "{refused}"
    );
}

#[test]
fn a_call_that_is_too_large_for_nats_is_not_worth_repeating() {
    let nats = NatsServer::with("max_payload: 64KB");
    let producer = producer(&nats.url, ADMIN_KEY);
    let large = events(json!([created("large", json!({"data": "x".repeat(100_000)}))]));
    let inbox_key = BASE64_STANDARD.encode([9; 32]);
    for error in [
        block_on(producer.request(&large)).err().unwrap(),
        block_on(producer.enqueue(&inbox_key, &large)).unwrap_err(),
    ] {
        assert!(!error.is_transient() && error.to_string().contains("payload"), "{error}");
    }
}

#[test]
fn the_client_repeats_a_write_whose_reply_was_lost_without_doubling_it() {
    let node = Node::embedded();
    let proxy = Proxy::to(node.admin.url.trim_start_matches("http://"));
    proxy.cut_at_next_reply();
    let client = Client::new(&format!("http://{}", proxy.address), ADMIN_KEY).unwrap();
    let result =
        block_on(client.publish(&events(json!([{"type": "token.created", "token": {"data": 1}}]))))
            .unwrap()
            .results
            .remove(0);
    assert_eq!(
        (result.status, vec![result.token_id.unwrap()]),
        (EventStatus::Duplicate, node.admin.find(""))
    );
}

#[test]
fn samples_and_real_replies_conform_to_the_schemas() {
    let conforms = |name: &str, value: &Value| {
        let (mut schemas, path) = (
            boon::Schemas::new(),
            format!("{}/schemas/{name}.schema.json", env!("CARGO_MANIFEST_DIR")),
        );
        let schema = boon::Compiler::new().compile(&path, &mut schemas).unwrap();
        schemas.validate(value, schema).is_ok()
    };
    let samples: Vec<Value> = include_str!("../../docs/sample-events.ndjson")
        .lines()
        .map(|line| line.parse().unwrap())
        .collect();
    assert!(samples.iter().all(|sample| conforms("event", sample)));
    let admin = Node::embedded();
    for bad in [
        json!({"type": "token.created"}),
        with(event("token.deleted", "a"), json!({"token": {}})),
        created("a", json!({"data": 1, "tag": "x"})),
    ] {
        assert!(!conforms("event", &bad), "{bad}");
        assert!(conforms("event-error", &admin.admin.publish(bad).expect(400)["errors"][0]));
    }
    assert!(conforms("published", &admin.admin.publish(json!(samples)).ok()));
    assert!(conforms(
        "search-page",
        &admin
            .admin
            .post("/vault/v1/search", json!({"query": "status:active OR status:archived"}))
            .ok()
    ));
    assert!(conforms("status", &admin.admin.get("/vault/v1/status").ok()));
}
