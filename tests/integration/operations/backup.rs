//! Backup and restore.

use serde_json::json;

use super::*;

#[test]
fn a_vault_moves_from_the_embedded_log_to_nats_and_back() {
    let source = Node::embedded();
    let reader = source.admin.application(json!({"permissions": ["token:search"]}));
    let first = with(created("first", ssn("123-45-6789")), json!({"id": "once"}));
    source.admin.publish(json!([first, updated("first", json!({"tags": ["a"]}))])).ok();
    load(&source, 0..600);
    source.admin.token("first");
    let (history, fingerprint) = (
        source.admin.get("/vault/v1/tokens/first/history").ok(),
        source.admin.token("first")["fingerprint"].clone(),
    );

    let nats = NatsServer::start();
    let mut nodes = vec![source];
    for (target, name) in [(Some(&nats), "on-nats"), (None, "embedded")] {
        let (from, mut to) = (nodes.last().unwrap(), Node::new(target, &[]));
        let [dir, keys] =
            ["backup", "keys"].map(|name| from.path(name).to_str().unwrap().to_owned());
        from.tool(&["backup", &dir, "--keys-dir", &keys]).ok();
        assert!(
            !from.path("backup/keys.backup").exists()
                && files_holding(&from.path("backup"), b"123-45-6789").is_empty()
        );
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
        load(&node, 0..2_900);
        let dir = node.path("backup").to_str().unwrap().to_owned();
        std::thread::scope(|scope| {
            let backup = scope.spawn(|| node.tool(&["backup", &dir]).ok());
            (29..)
                .take_while(|_| !backup.is_finished())
                .for_each(|n| load(&node, n * 100..n * 100 + 100));
        });
        let mut copy = Node::new(None, &[]);
        copy.tool(&["restore", &dir]).ok();
        copy.start();
        let page = copy.admin.post("/vault/v1/search", json!({"limit": 1})).ok();
        let total = page["total"].as_u64().unwrap();
        assert!(
            total >= 2_900
                && total.is_multiple_of(100)
                && page["tokens"][0]["id"] == format!("t{}", total - 1),
            "{page}"
        );
    });
}

#[test]
fn restore_refuses_a_bad_backup_and_resumes_an_interrupted_one() {
    let node = Node::embedded();
    let [early, dir, other] =
        ["early", "backup", "other"].map(|name| node.path(name).to_str().unwrap().to_owned());
    node.tool(&["backup", &early]).ok();
    load(&node, 0..4_200);
    node.tool(&["backup", &dir]).ok();
    node.tool(&["backup", &dir]).fails_with("exists already");
    Node::embedded().tool(&["backup", &other]).ok();
    Node::new(None, &[]).tool(&["backup", &other]).fails_with("there is no vault");

    let mut target = Node::new(None, &[]);
    target
        .tool(&["restore", &dir, "--keys-dir", &early])
        .fails_with("the keys are older than the log");
    target.tool(&["restore", &dir, "--keys-dir", &other]).fails_with("another vault's");
    let (path, whole) =
        (node.path("backup/log.backup"), std::fs::read(node.path("backup/log.backup")).unwrap());
    std::fs::write(&path, &whole[..whole.len() - 40]).unwrap();
    target.tool(&["restore", &dir]).fails_with("cut short");
    std::fs::write(&path, whole).unwrap();

    // The audit file is read after the log is stored, so this stops a restore part of the way.
    let (path, whole) = (
        node.path("backup/audit.backup"),
        std::fs::read(node.path("backup/audit.backup")).unwrap(),
    );
    std::fs::write(&path, &whole[..30]).unwrap();
    target.tool(&["restore", &dir]).fails_with("cut short");
    assert!(target.try_start().unwrap_err().contains("key store is gone"));
    std::fs::write(&path, whole).unwrap();
    target.tool(&["restore", &dir]).ok();
    assert_eq!(target.started().admin.token("t4199")["data"], "value 4199");
}

#[test]
fn a_restore_that_is_run_again_stores_each_audit_entry_once() {
    let node = Node::embedded();
    let dir = node.path("backup").to_str().unwrap().to_owned();
    node.tool(&["verify", "--skip-index"]).ok();
    node.tool(&["backup", &dir]).ok();

    let target = Node::new(None, &[]);
    let path = node.path("backup/audit.backup");
    let whole = std::fs::read(&path).unwrap();
    let mut damaged = whole.clone();
    *damaged.last_mut().unwrap() ^= 1;
    std::fs::write(&path, damaged).unwrap();
    target.tool(&["restore", &dir]).fails_with("damaged");
    std::fs::write(&path, whole).unwrap();
    target.tool(&["restore", &dir]).ok();
    // The keys go in last, so this is what an interruption at the very end leaves.
    std::fs::remove_file(target.path("data/keys.sqlite")).unwrap();
    target.tool(&["restore", &dir]).ok();

    let trail = target.started().cli(&["audit", "--json"], "").ok();
    assert_eq!(trail.matches("tokenvault verify").count(), 1, "{trail}");
}
