//! NATS as others have set it up: unsafe settings, limits and domains.

use std::net::TcpListener;

use serde_json::json;
use tokenvault::{NatsOptions, Producer};

use crate::support::*;

const NO_SYNC: &str = "lacks `sync_interval: always`";

/// A server whose one account has these JetStream limits.
fn with_limits(account: &str, server: &str) -> NatsServer {
    NatsServer::with(&format!(
        "jetstream {{sync_interval: always, {server}}}
        accounts {{A {{jetstream {{{account}}}, users: [{{user: a, password: a}}]}}}}
        no_auth_user: a\n"
    ))
}

/// Uses each of the vault's streams, and reads enough of them to want a consumer.
#[track_caller]
fn assert_all_works(mut node: Node, url: &str) -> Node {
    node.start();
    for n in 0..20 {
        node.admin.load(n..n + 1);
        node.admin.token("t0");
    }
    let key = node.admin.get("/vault/v1/inbox-key").ok()["public_key"].take();
    let producer = block_on(Producer::connect(&NatsOptions::new(url), ADMIN_KEY)).unwrap();
    for event in [event("token.deleted", "absent"), event("token.deleted", "t1")] {
        let events = [serde_json::from_value(event).unwrap()];
        block_on(producer.enqueue(key.as_str().unwrap(), &events)).unwrap();
    }
    wait_until("the inbox", || node.admin.find("").len() == 19);
    wait_until("the refusal", || node.admin.get("/vault/v1/rejected").text.contains("sequence"));
    node.admin.wait_for_erasures();
    node.admin.get("/readyz").ok();
    node.stop();
    assert!(node.marked() > 20);
    node.remove_index();
    node.start();
    assert_eq!(node.admin.find("").len(), 19);
    assert_eq!(node.cli(&["audit", "--token", "t0", "--json"], "").ok().matches("GET").count(), 20);
    node.tool(&["backup", &node.path_text("backup")]).ok();
    node
}

#[test]
fn a_stream_that_is_not_on_a_disk_is_refused() {
    for (suffix, setting, cause) in [
        ("log", json!({"storage": "memory"}), "tokenvault_log has memory storage"),
        ("log", json!({"persist_mode": "async"}), "tokenvault_log has persist_mode async"),
        ("audit", json!({"storage": "memory"}), "tokenvault_audit has memory storage"),
        ("inbox", json!({"persist_mode": "async"}), "tokenvault_inbox has persist_mode async"),
    ] {
        let (nats, name) = (NatsServer::start(), format!("tokenvault_{suffix}"));
        let config = json!({"name": name, "subjects": [format!("tokenvault.{suffix}")]});
        let made =
            Bus::connect(&nats.url).ask(&format!("STREAM.CREATE.{name}"), &with(config, setting));
        assert!(made.as_ref().unwrap()["error"].is_null(), "{made:?}");
        Node::new(Some(&nats), &[]).refuses_to_start(cause);
    }
}

#[test]
fn a_server_that_does_not_sync_or_is_too_old_gets_a_warning() {
    let shipped = NatsServer::with_accounts();
    let careful = Node::on(&shipped);
    let careless = NatsServer::with_accounts_and("jetstream {sync_interval: 2m}\n");
    let node = Node::on(&careless);
    wait_until("the warning", || node.log().contains(NO_SYNC));

    let nats = NatsServer::start();
    let version = Bus::connect(&nats.url).client.server_info().version;
    let proxy = Proxy::to(nats.address());
    proxy.replace_in_greeting(&format!(r#""version":"{version}""#), r#""version":"2.10.22""#);
    let node = Node::new(None, &["--nats", &format!("nats://{}", proxy.address)]).started();
    wait_until("the warning", || node.log().contains("before 2.10.23"));
    assert!(!node.log().contains(NO_SYNC), "that server does not show its settings");
    assert!(!careful.log().contains("WARN"), "{}", careful.log());
}

#[test]
fn an_account_that_requires_sizes_gets_streams_that_fit_it() {
    let nats =
        with_limits("max_bytes_required: true, max_file: 100MB, disk_max_stream_bytes: 30MB", "");
    assert_all_works(Node::new(Some(&nats), &[]), &nats.url);
    let size = |nats: &NatsServer, name| Bus::connect(&nats.url).info(name).config.max_bytes >> 20;
    assert_eq!(["tokenvault_log", "tokenvault_keys"].map(|name| size(&nats, name)), [30, 10]);

    let nats = with_limits("max_bytes_required: true", "max_file_store: 50MB");
    Node::new(Some(&nats), &[]).refuses_to_start("--nats-storage-mib");
    let node = Node::new(Some(&nats), &["--nats-storage-mib", "50"]).started();
    assert_eq!(size(&nats, "tokenvault_log"), 22);
    node.admin.load(0..1_000);
    node.tool(&["compact"]).ok();
    assert_eq!(size(&nats, "tokenvault_log~1"), 22);

    // More than the account has to spare.
    for n in 0..50 {
        node.admin
            .publish(created(&format!("large-{n}"), json!({"data": "x".repeat(200_000)})))
            .ok();
    }

    node.tool(&["compact"]).fails_with("more storage");
    node.admin.load(1_000..1_001);
    assert_eq!(Bus::connect(&nats.url).log_stream().unwrap(), "tokenvault_log~1");
    for n in 0..50 {
        node.admin.delete(&format!("/tokens/large-{n}")).expect(204);
    }
    node.tool(&["compact"]).ok();
    assert_eq!(size(&nats, "tokenvault_log~2"), 22);
}

#[test]
fn a_vault_works_with_no_consumer_to_spare_and_a_short_duplicate_window() {
    let nats =
        with_limits("max_consumers: 1", "limits {duplicate_window: 1s, max_request_batch: 5}");
    drop(Node::on(&nats));
    for name in ["tokenvault_log", "tokenvault_audit"] {
        let body = json!({"stream_name": name, "config": {"durable_name": "other"}});
        Bus::connect(&nats.url).ask(&format!("CONSUMER.CREATE.{name}.other"), &body);
    }
    let node = Node::new(Some(&nats), &[]);
    assert_all_works(node, &nats.url);
    assert_eq!(Bus::connect(&nats.url).info("tokenvault_log").state.consumer_count, 1);
}

#[test]
fn a_node_that_is_allowed_one_connection_writes_on_that() {
    let nats = NatsServer::with("max_connections: 1\n");
    let mut node = Node::on(&nats);
    node.admin.load(0..3);
    assert!(node.log().contains("the writer shares the node's connection"), "{}", node.log());
    node.stop();
    node.remove_index();
    node.start();
    assert_eq!(node.admin.token("t2")["id"], "t2");
}

#[test]
fn a_vault_works_through_a_leaf_node_into_another_domain() {
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let hub = NatsServer::with(&format!(
        "max_payload: 256KB\njetstream {{domain: hub}}\nleafnodes {{listen: \"127.0.0.1:{port}\"}}\n"
    ));
    let leaf = NatsServer::with(&format!(
        "max_payload: 256KB\njetstream {{domain: edge}}\nleafnodes {{remotes: [{{url: \"nats://127.0.0.1:{port}\"}}]}}\n"
    ));
    let bus = Bus::connect(&leaf.url);
    wait_until("the link", || block_on(bus.client.request("$JS.hub.API.INFO", "".into())).is_ok());
    let mut node = Node::new(Some(&leaf), &[]);
    node.storage.extend(["--nats-domain".to_owned(), "hub".to_owned()]);
    let node = assert_all_works(node, &leaf.url);
    // What is stored must fit the link again when it is read back, in base64.
    let large = |bytes| created("large", json!({"data": "x".repeat(bytes)}));
    node.admin.publish(large(230_000)).expect(413);
    node.admin.publish(large(190_000)).ok();
    node.admin.get("/vault/v1/tokens/large/history").ok();
    assert!(Bus::connect(&hub.url).info("tokenvault_log").state.messages > 20);
    assert!(block_on(bus.jetstream.get_stream("tokenvault_log")).is_err());
}

#[test]
fn audit_batches_fit_a_low_max_payload() {
    let nats = NatsServer::with("max_payload: 132KB");
    let (node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let ids: Vec<_> = (0..400).map(|n| format!("{n:0400}")).collect();
    for batch in ids.chunks(100) {
        node.admin.publish(batch.iter().map(|id| created(id, json!({"data": 1}))).collect()).ok();
    }
    // Entries collect while the store is full.
    bus.set_full("tokenvault_audit", true);
    let path = format!("/vault/v1/status?custom_audit={}", "x".repeat(1_000));
    (0..200).for_each(|_| drop(node.admin.get(&path).ok()));
    bus.set_full("tokenvault_audit", false);
    patiently(|| node.admin.search(json!({"limit": 400}))).ok();
    let trail = node.cli(&["audit", "--json"], "").ok();
    assert_eq!(trail.matches("GET /vault/v1/status").count(), 200);
    assert!(trail.lines().any(|line| line.contains("search") && line.contains(&ids[399])));

    let nats = NatsServer::with("max_payload: 128KB");
    Node::new(Some(&nats), &[]).refuses_to_start("too little for a key page");
}

#[test]
fn an_audit_batch_that_is_resent_after_the_duplicate_window_is_stored_once() {
    let nats = with_limits("max_consumers: 9", "limits {duplicate_window: 1s}");
    let proxy = Proxy::to(nats.address());
    let node = Node::new(None, &["--nats", &format!("nats://{}", proxy.address)]).started();
    node.admin.load(0..1);
    node.admin.token("t0");
    proxy.cut_at_reply_holding(br#"{"stream":"tokenvault_audit""#);
    node.admin.get("/vault/v1/status?custom_audit=once").ok();
    wait_until("the cut", || !proxy.is_armed());
    let trail = patiently(|| node.admin.get("/vault/v1/audit")).text;
    assert_eq!(trail.matches("once").count(), 1, "{trail}");
}
