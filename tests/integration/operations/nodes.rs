//! Several nodes and several vaults.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;

use crate::support::*;

#[test]
fn a_read_only_node_follows_and_waits_for_a_position() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        let reader = node.second(nats, &["--read-only"]).started();
        for n in 0..3 {
            let written = node.admin.publish(created(&format!("t{n}"), json!({"data": n})));
            assert_eq!(written.header("vault-position"), written.json["position"].to_string());
            let follower =
                reader.admin.header("vault-min-position", written.header("vault-position"));
            assert_eq!(follower.token(&format!("t{n}"))["data"], n);
        }
        let refused = reader.admin.post("/tokens", ssn("123-45-6789")).expect(403);
        assert!(refused["detail"].as_str().unwrap().contains("read-only"), "{refused}");
        reader.admin.header("vault-min-position", "soon").get("/vault/v1/status").expect(400);
        reader.admin.header("vault-min-position", "99").get("/vault/v1/status").expect(503);
        let trail = node.cli(&["audit", "--token", "t2"], "").ok();
        assert!(trail.contains("GET /vault/v1/tokens/{id}"), "its reads are audited: {trail}");
    });
}

#[test]
fn busy_nodes_that_take_turns_create_each_id_once_whatever_hints_they_hear() {
    let nats = NatsServer::start();
    let first = Node::on(&nats);
    let others = [(); 2].map(|()| first.second(Some(&nats), &[]).started());
    let (nodes, bus) = ([&first, &others[0], &others[1]], Bus::connect(&nats.url));
    // A node that dies in the queue, a commit that was never made, and nonsense.
    let hints = ["gone waiting", "gone needs 100", "other 999999", "other 1", "other needs -1", ""];
    let create_all = |node: &Node| {
        let is_ours = |n: &usize| {
            block_on(bus.client.publish("tokenvault.committed", hints[n % hints.len()].into()))
                .unwrap();
            let status = node.admin.publish(created(&format!("t{n}"), json!({"data": n}))).status;
            assert!([200, 409].contains(&status), "{status}");
            status == 200
        };
        (0..30).filter(is_ours).collect::<Vec<_>>()
    };
    let mut made: Vec<_> = std::thread::scope(|scope| {
        let clients = [nodes; 3].concat().into_iter().map(|node| scope.spawn(|| create_all(node)));
        clients.collect::<Vec<_>>().into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    made.sort_unstable();
    assert_eq!(made, Vec::from_iter(0..30));
    for node in nodes {
        assert_eq!(node.admin.search(json!({"limit": 0})).json["total"], 30);
    }
}

#[test]
fn small_writes_on_one_node_do_not_starve_a_batch_on_another() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        let (other, is_done) = (node.second(nats, &[]).started(), AtomicBool::new(false));
        node.admin.load(0..1_000);
        let batch = (0..1_000).map(|n| updated(&format!("t{n}"), json!({"tags": ["new"]})));
        let write_on = || {
            while !is_done.load(Ordering::Relaxed) {
                other.admin.post("/tokens", ssn("123-45-6789")).expect(201);
            }
        };
        let reply = std::thread::scope(|scope| {
            scope.spawn(write_on);
            scope.spawn(write_on);
            let reply = node.admin.publish(batch.collect());
            is_done.store(true, Ordering::Relaxed);
            reply
        });
        reply.ok();
        assert_eq!(node.admin.search(json!({"query": "tag:new", "limit": 0})).ok()["total"], 1_000);
    });
}

#[test]
fn a_node_names_a_limit_of_open_files_that_is_too_low() {
    let mut node = Node::new(None, &[]);
    node.prelude = Some("ulimit -n 255");
    node.refuses_to_start("the limit of open files is 255, and an index needs 256");
    node.prelude = Some("ulimit -n 256");
    node.start();
    node.admin.load(0..1);
}

#[test]
fn named_vaults_share_a_cluster_and_nothing_else() {
    let nats = NatsServer::start();
    Node::new(Some(&nats), &["--read-only"]).refuses_to_start("no such vault");
    let vaults = ["east", "west"].map(|name| Node::new(Some(&nats), &["--vault", name]).started());
    let mut options = tokenvault::NatsOptions::new(&nats.url);
    for (node, name) in vaults.iter().zip(["east", "west"]) {
        options.vault = name.to_owned();
        let events = [serde_json::from_value(created(name, ssn("123-45-6789"))).unwrap()];
        let producer = block_on(tokenvault::Producer::connect(&options, ADMIN_KEY)).unwrap();
        block_on(producer.request(&events)).unwrap();
        assert_eq!(node.admin.find("data:6789"), [name]);
    }
    assert_ne!(
        vaults[0].admin.token("east")["fingerprint"],
        vaults[1].admin.token("west")["fingerprint"]
    );
}

#[test]
fn the_shipped_cluster_keeps_serving_when_a_server_dies() {
    let mut servers = NatsServer::cluster();
    let urls = servers.iter().map(|server| server.url.as_str()).collect::<Vec<_>>().join(",");
    let nodes = [(); 2].map(|()| {
        let mut node = Node::new(None, &["--nats", &urls, "--replicas", "3"]);
        eventually("the cluster to have a leader", || node.try_start().ok());
        node
    });
    nodes[0].admin.publish(created("before", json!({"data": 1}))).ok();
    let bus = Bus::connect(&servers[0].url);
    assert_eq!(bus.info("tokenvault_log").config.num_replicas, 3);
    servers[bus.log_leader().unwrap()].kill();

    let after = with(created("after", json!({"data": 2})), json!({"id": "retried"}));
    wait_until("a new leader", || nodes[1].admin.publish(after.clone()).status == 200);
    for node in &nodes {
        wait_until("both tokens", || node.admin.search(json!({"limit": 0})).json["total"] == 2);
    }
}
