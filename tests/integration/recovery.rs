//! Restarts, crashes, damage and mix-ups, on both logs.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};

use crate::support::*;

/// Runs `test` on the embedded log and on JetStream, each with a history of every kind of change.
fn on_both_logs(test: impl Fn(Node)) {
    test(filled(Node::embedded()));
    let nats = NatsServer::start();
    test(filled(Node::on(&nats)));
}

fn filled(node: Node) -> Node {
    let token = |n: u32| {
        let more = json!({"tags": [format!("t{}", n % 3)], "object_id": format!("o{}", n % 10)});
        let token = if n < 50 { ssn(&format!("123-45-{n:04}")) } else { card(VISA, 1, 2000 + n) };
        created(&format!("n{n}"), with(token, more))
    };
    node.admin.publish((0..100).map(token).collect()).ok();
    for event in [
        updated("n1", json!({"data": "999-99-9999", "metadata": {"plan": "gold"}})),
        event("token.archived", "n2"),
        event("token.deleted", "n3"),
        json!({"type": "object.updated", "object_id": "o4", "object": {"expires_at": "2900-01-01"}}),
        json!({"type": "object.deleted", "object_id": "o5"}),
    ] {
        node.admin.publish(event).ok();
    }
    node.admin.application(json!({"permissions": ["token:read"]}));
    assert_eq!(node.admin.find("").len(), 88);
    node
}

fn answers(admin: &Http) -> Vec<Value> {
    let queries = ["", "status:archived", "data:9999 AND metadata.plan:gold", "tag:t0 -brand:visa"];
    let searches =
        queries.map(|query| admin.post("/vault/v1/search", json!({"query": query, "limit": 100})));
    let paths = [
        "/vault/v1/tokens/n1/history",
        "/vault/v1/stats/expiry?of=card",
        "/vault/v1/stats/expiry?of=token",
        "/applications",
    ];
    searches.into_iter().chain(paths.map(|path| admin.get(path))).map(Reply::ok).collect()
}

fn resumed_at(node: &Node) -> Value {
    node.logged("listening").unwrap()["resumed_at"].take()
}

#[track_caller]
fn assert_refuses(node: &mut Node, cause: &str) {
    let log = node.try_start().expect_err("the node must not start");
    assert!(log.contains(cause), "wanted `{cause}` in {log}");
}

#[test]
fn a_restart_resumes_from_the_checkpoint() {
    on_both_logs(|mut node| {
        let before = answers(&node.admin);
        let cursor = node.admin.post("/vault/v1/search", json!({"limit": 1})).ok()["next"].take();
        let position = node.admin.get("/vault/v1/status").ok()["index_position"].take();
        node.stop();
        node.start();
        assert_eq!((resumed_at(&node), answers(&node.admin)), (position, before));
        let page = node.admin.post("/vault/v1/search", json!({"limit": 1, "cursor": cursor})).ok();
        assert_eq!(each(&page["tokens"], "id"), ["n98"]);
    });
}

#[test]
fn a_kill_loses_no_acknowledged_write_and_splits_no_batch() {
    on_both_logs(|mut node| {
        // So that the crash leaves a checkpoint with commits after it.
        node.stop();
        node.start();
        let (admin, count) = (node.admin.clone(), AtomicUsize::new(0));
        let write_until_killed = |writer: usize| {
            let is_acknowledged = |n: &usize| {
                let token = json!({"data": n, "tags": [format!("w{writer}")]});
                let pair =
                    ["a", "b"].map(|half| created(&format!("{writer}-{n}{half}"), token.clone()));
                let reply = admin.try_send("POST", "/vault/v1/events", json!(pair).to_string());
                count.fetch_add(1, Ordering::Relaxed);
                reply.map(Reply::ok).is_ok()
            };
            (0..400).take_while(is_acknowledged).count()
        };
        let acknowledged = std::thread::scope(|scope| {
            let writers = [0, 1, 2].map(|writer| scope.spawn(move || write_until_killed(writer)));
            eventually("some writes", || (count.load(Ordering::Relaxed) > 30).then_some(()));
            node.kill();
            writers.map(|writer| writer.join().unwrap())
        });
        node.start();
        for (writer, pairs) in acknowledged.into_iter().enumerate() {
            // The batch that was under way may have been stored.
            let found = node.admin.find(&format!("tag:w{writer}")).len();
            assert!([2 * pairs, 2 * pairs + 2].contains(&found), "{found} of {pairs} pairs");
        }
        assert_eq!(node.admin.find("-tag:w0 -tag:w1 -tag:w2").len(), 88);
    });
}

#[test]
fn a_deleted_or_damaged_index_gives_the_same_answers() {
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.fill(0x5a),
        |bytes| bytes.truncate(bytes.len() / 50),
        |bytes| bytes.iter_mut().skip(5_000).step_by(1_000).for_each(|byte| *byte ^= 1),
        Vec::clear,
    ];
    on_both_logs(|mut node| {
        let (before, index) = (answers(&node.admin), node.path("data/index"));
        for damage in damages {
            node.stop();
            let mut bytes = fs::read(index.join("1/db")).unwrap();
            damage(&mut bytes);
            fs::write(index.join("1/db"), bytes).unwrap();
            node.start();
            assert_eq!(answers(&node.admin), before);
        }
        node.stop();
        fs::remove_dir_all(index).unwrap();
        node.start();
        assert_eq!((resumed_at(&node), answers(&node.admin)), (json!(0), before));
    });
}

#[test]
fn a_wrong_master_key_or_a_second_process_is_refused_and_harms_nothing() {
    on_both_logs(|mut node| {
        let before = answers(&node.admin);
        let mut second = Node::new(None, &[]);
        second.storage.clone_from(&node.storage);
        assert_refuses(&mut second, "another tokenvault is using");
        node.stop();
        second.master_key = run(&mut command(&["keys", "generate"]), "").ok().trim().to_owned();
        assert_refuses(&mut second, "wrong master key");
        node.start();
        assert_eq!(answers(&node.admin), before);
    });
}

#[test]
fn the_index_of_another_log_is_refused() {
    on_both_logs(|mut node| {
        let mut other = Node::embedded();
        other.stop();
        node.stop();
        fs::remove_dir_all(node.path("data/index")).unwrap();
        fs::rename(other.path("data/index"), node.path("data/index")).unwrap();
        assert_refuses(&mut node, "was built from another log");
    });
}

#[test]
fn a_lost_or_shortened_embedded_log_is_refused() {
    let mut node = Node::embedded();
    let (log, early) = (node.path("data/log.sqlite"), node.path("early.sqlite"));
    node.stop();
    fs::copy(&log, &early).unwrap();
    let mut node = filled(node.started());
    node.stop();
    fs::copy(&early, &log).unwrap();
    assert_refuses(&mut node, "the log was lost, cut short or replaced");
    fs::remove_file(&log).unwrap();
    assert_refuses(&mut node, "log is gone or empty");
    fs::remove_dir_all(node.path("data/index")).unwrap();
    assert_refuses(&mut node, "log is gone or empty");
}

#[test]
fn a_lost_stream_is_refused() {
    let mut nats = NatsServer::start();
    let mut node = filled(Node::on(&nats));
    node.stop();
    nats.kill();
    let streams = nats.dir().join("jetstream/$G/streams");
    let mut folders = fs::read_dir(&streams).unwrap().map(Result::unwrap);
    let log = folders.find(|dir| dir.file_name().to_string_lossy().to_lowercase().ends_with("log"));
    fs::remove_dir_all(log.unwrap().path()).unwrap();
    nats.restart();
    assert_refuses(&mut node, "log is gone or empty");
    assert_refuses(&mut Node::new(Some(&nats), &[]), "log is gone or empty");

    nats.kill();
    fs::remove_dir_all(streams).unwrap();
    nats.restart();
    assert_refuses(&mut node, "NATS has no such vault");
}

#[test]
fn a_node_outlives_a_kill_of_nats() {
    let mut nats = NatsServer::start();
    let node = filled(Node::on(&nats));
    let masked = node.admin.application(json!({"permissions": ["token:search"]}));
    let before = answers(&node.admin);
    nats.kill();
    assert_eq!(masked.find("data:9999"), ["n1"]);
    nats.restart();
    assert_eq!(answers(&Node::on(&nats).admin), before);
    let event = with(created("later", json!({"data": 1})), json!({"id": "later"}));
    eventually("a write", || (node.admin.publish(event.clone()).status == 200).then_some(()));
    assert_eq!(masked.find("id:later"), ["later"]);
}

#[test]
fn two_nodes_on_one_log_agree() {
    let nats = NatsServer::start();
    let nodes = [filled(Node::on(&nats)), Node::on(&nats)];
    let race = |admin: &Http| {
        let statuses =
            (0..20).map(|n| admin.publish(created(&format!("r{n}"), json!({"data": n}))));
        statuses.map(|reply| reply.status).collect::<Vec<_>>()
    };
    let [first, second] = std::thread::scope(|scope| {
        let racers = nodes.each_ref().map(|node| scope.spawn(|| race(&node.admin)));
        racers.map(|racer| racer.join().unwrap())
    });
    for pair in first.into_iter().zip(second) {
        assert!([(200, 409), (409, 200)].contains(&pair), "{pair:?}");
    }
    let last = nodes[1].admin.publish(event("token.deleted", "r0"));
    let follower = nodes[0].admin.header("vault-min-position", last.header("vault-position"));
    assert_eq!(follower.find("").len(), 88 + 19);
    assert_eq!(answers(&follower), answers(&nodes[1].admin));
    follower.header("vault-min-position", "1000000").get("/tokens").expect(503);
}
