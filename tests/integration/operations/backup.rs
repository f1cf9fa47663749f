//! Backup and restore.

use serde_json::json;

use crate::support::*;

#[test]
fn a_vault_moves_from_the_embedded_log_to_nats_and_back() {
    let source = Node::embedded();
    let reader = source.admin.application(json!({"permissions": ["token:search"]}));
    let first = with(created("first", ssn("123-45-6789")), json!({"id": "once"}));
    source.admin.publish(json!([first, updated("first", json!({"tags": ["a"]}))])).ok();
    source.admin.load(0..600);
    let history = source.admin.get("/vault/v1/tokens/first/history").ok();
    let fingerprint = source.admin.token("first")["fingerprint"].take();

    let nats = NatsServer::start();
    let mut nodes = vec![source];
    for (target, name) in [(Some(&nats), "on-nats"), (None, "embedded")] {
        let (from, mut to) = (nodes.last().unwrap(), Node::new(target, &[]));
        let [dir, keys] = ["backup", "keys"].map(|name| from.path_text(name));
        from.tool(&["backup", &dir, "--keys-dir", &keys]).ok();
        assert!(!from.path("backup/keys.backup").exists());
        assert_no_file_holds(&from.path("backup"), "123-45-6789");
        to.tool(&["restore", &dir, "--keys-dir", &keys]).ok();
        to.start();

        assert_eq!(to.admin.get("/vault/v1/tokens/first/history").ok(), history);
        assert_eq!(to.admin.key(reader.api_key()).find("data:6789"), from.admin.find("data:6789"));
        assert_eq!(to.admin.publish(first.clone()).ok()["results"][0]["status"], "duplicate");
        to.admin.publish(created(name, ssn("123-45-6789"))).ok();
        assert_eq!(to.admin.token(name)["fingerprint"], fingerprint);
        assert!(to.cli(&["audit", "--token", "first"], "").ok().contains("POST /vault/v1/events"));
        to.tool(&["restore", &dir, "--keys-dir", &keys]).fails_with("a vault is there already");
        nodes.push(to);
    }
}

#[test]
fn a_backup_taken_during_writes_restores_a_whole_prefix() {
    on_both_logs(&[], |mut node, _| {
        node.start();
        node.admin.load(0..2_900);
        let dir = node.path_text("backup");
        std::thread::scope(|scope| {
            let backup = scope.spawn(|| node.tool(&["backup", &dir]).ok());
            (29..)
                .take_while(|_| !backup.is_finished())
                .for_each(|n| node.admin.load(n * 100..n * 100 + 100));
        });
        let mut copy = Node::new(None, &[]);
        copy.tool(&["restore", &dir]).ok();
        copy.start();
        let page = copy.admin.search(json!({"limit": 1})).ok();
        let total = page["total"].as_u64().unwrap();
        assert!(total >= 2_900 && total.is_multiple_of(100), "{page}");
        assert_eq!(page["tokens"][0]["id"], format!("t{}", total - 1));
    });
}

#[test]
fn restore_refuses_a_bad_backup_and_resumes_an_interrupted_one() {
    let node = Node::embedded();
    let [early, dir, other] = ["early", "backup", "other"].map(|name| node.path_text(name));
    node.tool(&["backup", &early]).ok();
    node.admin.load(0..4_200);
    node.tool(&["backup", &dir]).ok();
    Node::embedded().tool(&["backup", &other]).ok();
    node.tool(&["backup", &other]).fails_with("a backup of another vault");
    node.tool(&["backup", &node.path_text("new"), "--keys-dir", &other])
        .fails_with("another vault's");
    Node::new(None, &[]).tool(&["backup", &other]).fails_with("there is no vault");

    let mut target = Node::new(None, &[]);
    target
        .tool(&["restore", &dir, "--keys-dir", &early])
        .fails_with("the keys are older than the log");
    target.tool(&["restore", &dir, "--keys-dir", &other]).fails_with("another vault's");
    let damaged =
        Damaged::new(node.path("backup/log.backup"), |bytes| bytes.truncate(bytes.len() - 40));
    target.tool(&["restore", &dir]).fails_with("cut short");
    damaged.mend();

    assert!(!target.path("data").exists());
    target.tool(&["restore", &dir]).ok();
    // The keys go in last, so this is what an interruption leaves.
    std::fs::remove_file(target.path("data/keys.sqlite")).unwrap();
    target.refuses_to_start("if a restore was interrupted, run it again");
    target.tool(&["restore", &dir]).ok();
    assert_eq!(target.started().admin.token("t4199")["data"], "value 4199");
}

#[test]
fn a_restore_that_is_run_again_stores_each_audit_entry_once() {
    let node = Node::embedded();
    let dir = node.path_text("backup");
    node.tool(&["verify", "--skip-index"]).ok();
    node.tool(&["backup", &dir]).ok();

    let target = Node::new(None, &[]);
    let damaged =
        Damaged::new(node.path("backup/audit.backup"), |bytes| *bytes.last_mut().unwrap() ^= 1);
    target.tool(&["restore", &dir]).fails_with("damaged");
    damaged.mend();
    target.tool(&["restore", &dir]).ok();
    // The keys go in last, so this is what an interruption at the very end leaves.
    std::fs::remove_file(target.path("data/keys.sqlite")).unwrap();
    target.tool(&["restore", &dir]).ok();

    let trail = target.started().cli(&["audit", "--json"], "").ok();
    assert_eq!(trail.matches("tokenvault verify").count(), 1, "{trail}");
}

#[test]
fn a_backup_resumes_when_its_connection_is_cut() {
    let nats = NatsServer::start();
    let (proxy, bus) = (Proxy::to(nats.address()), Bus::connect(&nats.url));
    let mut node = Node::on(&nats);
    for n in 0..20 {
        node.admin.load(n..n + 1);
        node.admin.token("t0");
    }
    node.stop();
    *node.storage.last_mut().unwrap() = format!("nats://{}", proxy.address);
    for (kind, delivery) in
        [("log", &b"ACK.tokenvault_log"[..]), ("audit", b"ACK.tokenvault_audit")]
    {
        let dir = format!("cut-in-{kind}");
        proxy.cut_at_reply_holding(delivery);
        node.tool(&["backup", &node.path_text(&dir)]).ok();
        assert!(!proxy.is_armed());
        let stream = format!("tokenvault_{kind}");
        let stored = bus.messages(&stream).into_iter().map(|(_, payload)| payload);
        assert!(stored.eq(node.records(&dir, kind)), "the {kind} differs");
        assert_eq!(bus.info(&stream).state.consumer_count, 0);
    }
}

#[test]
fn a_full_server_can_be_backed_up_and_the_backup_holds_its_own_audit_entry() {
    let nats = NatsServer::with("jetstream {max_file_store: 1MB}");
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    node.admin.load(0..3);
    node.stop();
    bus.ask("STREAM.CREATE.ballast", &json!({"name": "ballast"}));
    bus.store("ballast", vec![0; 1 << 20]);

    let dir = node.path_text("backup");
    let saved = node.tool(&["backup", &dir]);
    assert!(saved.succeeded && saved.stderr.contains("insufficient resources"), "{saved:?}");
    let mut copy = Node::new(None, &[]);
    copy.tool(&["restore", &dir]).ok();
    copy.start();
    assert_eq!(copy.admin.find("").len(), 3);
    assert_eq!(copy.cli(&["audit"], "").ok().matches("tokenvault backup").count(), 1);
}

#[test]
fn an_older_backup_restores_in_the_place_of_a_vault_that_had_gone_further() {
    let nats = NatsServer::start();
    let (mut node, bus) = (Node::on(&nats), Bus::connect(&nats.url));
    let [old, new] = ["old", "new"].map(|name| node.path_text(name));
    node.admin.load(0..1);
    node.tool(&["backup", &old]).ok();
    (1..5).for_each(|n| node.admin.load(n..n + 1));
    node.stop();
    node.tool(&["backup", &new]).ok();
    for stream in ["tokenvault_log", "tokenvault_keys"] {
        block_on(bus.jetstream.delete_stream(stream)).unwrap();
    }
    node.tool(&["restore", &old, "--keys-dir", &new]).ok();
    assert_eq!(Node::on(&nats).admin.find(""), ["t0"]);
}

#[test]
fn a_restore_leaves_anothers_trail_and_a_longer_log_as_they_are() {
    let (source, mut other) = (Node::embedded(), Node::embedded());
    source.admin.load(0..1);
    let backup = source.path_text("backup");
    source.tool(&["backup", &backup]).ok();
    let remove = |node: &Node, stores: &[&str]| {
        for file in std::fs::read_dir(node.path("data")).unwrap().map(Result::unwrap) {
            if stores.iter().any(|it| file.file_name().to_str().unwrap().starts_with(it)) {
                std::fs::remove_file(file.path()).unwrap();
            }
        }
    };
    let batches = |node: &Node| -> i64 {
        let trail = rusqlite::Connection::open(node.path("data/audit.sqlite")).unwrap();
        trail.query_row("SELECT count(*) FROM messages", [], |row| row.get(0)).unwrap()
    };
    other.stop();
    remove(&other, &["log", "keys", "mark"]);
    let before = batches(&other);
    other.tool(&["restore", &backup]).fails_with("the audit trail is not empty");
    assert_eq!(batches(&other), before);

    let mut longer = Node::new(None, &[]);
    longer.tool(&["restore", &backup]).ok();
    longer.start();
    longer.admin.load(1..2);
    longer.stop();
    remove(&longer, &["keys", "audit"]);
    longer.tool(&["restore", &backup]).fails_with("the log is not empty");
    assert_eq!(batches(&longer), 0);
}
