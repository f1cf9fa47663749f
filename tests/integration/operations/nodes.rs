//! Several nodes, several vaults, and metrics.

use serde_json::json;

use super::*;

#[test]
fn a_read_only_node_follows_and_waits_for_a_position() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        let reader = node.second(nats, &["--read-only"]).started();
        for n in 0..3 {
            let written = node.admin.publish(created(&format!("t{n}"), json!({"data": n})));
            assert_eq!(written.header("vault-position"), written.json["position"].to_string());
            assert_eq!(
                reader
                    .admin
                    .header("vault-min-position", written.header("vault-position"))
                    .token(&format!("t{n}"))["data"],
                n
            );
        }
        assert!(
            reader.admin.post("/tokens", ssn("123-45-6789")).expect(403)["detail"]
                .as_str()
                .unwrap()
                .contains("read-only")
        );
        reader.admin.header("vault-min-position", "soon").get("/vault/v1/status").expect(400);
        assert!(
            node.cli(&["audit", "--token", "t2"], "").ok().contains("GET /vault/v1/tokens/{id}"),
            "its reads are audited"
        );
        if nats.is_some() {
            reader.admin.header("vault-min-position", "99").get("/vault/v1/status").expect(503);
        }
    });
}

#[test]
fn named_vaults_share_a_cluster_and_nothing_else() {
    let nats = NatsServer::start();
    assert!(
        Node::new(Some(&nats), &["--read-only"]).try_start().unwrap_err().contains("no such vault")
    );
    let vaults = ["east", "west"].map(|name| Node::new(Some(&nats), &["--vault", name]).started());
    let mut options = tokenvault::NatsOptions::new(&nats.url);
    for (node, name) in vaults.iter().zip(["east", "west"]) {
        options.vault = name.to_owned();
        let events = [serde_json::from_value(created(name, ssn("123-45-6789"))).unwrap()];
        block_on(async {
            tokenvault::Producer::connect(&options, ADMIN_KEY).await?.request(&events).await
        })
        .unwrap();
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
    let info = Bus::connect(&servers[0].url).stream("tokenvault_log").cached_info().clone();
    assert_eq!(info.config.num_replicas, 3);
    servers[info.cluster.unwrap().leader.unwrap()[4..].parse::<usize>().unwrap()].kill();

    let after = with(created("after", json!({"data": 2})), json!({"id": "retried"}));
    eventually("a new leader", || {
        (nodes[1].admin.publish(after.clone()).status == 200).then_some(())
    });
    for node in &nodes {
        eventually("both tokens", || {
            (node.admin.post("/vault/v1/search", json!({"limit": 0})).json["total"] == 2)
                .then_some(())
        });
    }
}

#[test]
fn metrics_show_lag_commits_latency_rejections_and_erasures() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        load(&node, 0..10);
        node.admin.get(&format!("/vault/v1/tokens/{VISA}")).expect(404);
        let text = Http::new(&node.admin.url).get("/metrics").text;
        for line in [
            "tokenvault_projection_lag 0",
            "tokenvault_log_position 2",
            "tokenvault_commit_events_count 2",
            "tokenvault_commit_events_sum 14.0",
            "tokenvault_commit_bytes_count 2",
            r#"tokenvault_request_seconds_count{route="GET /vault/v1/tokens/{id}"} 1"#,
            r#"tokenvault_rejections_total{status="404"} 1"#,
            "tokenvault_erasures_pending 0",
        ] {
            assert!(text.lines().any(|found| found == line), "{line} in {text}");
        }
        assert!(!text.contains(VISA));
    });
}
