//! Erasure and retention.

use serde_json::json;

use crate::support::*;

#[test]
fn an_old_log_with_todays_keys_yields_every_token_but_the_erased_one() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        node.admin.load(0..20);
        let [old, today] = ["old", "today"].map(|name| node.path_text(name));
        node.tool(&["backup", &old]).ok();
        let old_keys = std::fs::read(node.path("old/keys.backup")).unwrap();
        let is_stored =
            |piece: &&[u8]| !files_holding(&node.store_dir(nats), &piece[..24]).is_empty();
        let pieces = || old_keys[1_000..].chunks(16_000).filter(is_stored).count();
        // On NATS it lies under a lock, which the last test here follows.
        assert!(pieces() > 4 || nats.is_some(), "the page is found while it is current");

        node.admin.delete("/tokens/t7").expect(204);
        node.admin.wait_for_erasures();
        assert_eq!(pieces(), 0);
        node.tool(&["backup", &today]).ok();

        let mut thief = Node::new(None, &[]);
        let report = thief.tool(&["restore", &old, "--keys-dir", &today]).ok();
        assert!(report.contains("stay erased: 1."), "{report}");
        thief.start();
        thief.admin.get("/vault/v1/tokens/t7").expect(404);
        for n in (0..20).filter(|n| *n != 7) {
            assert_eq!(thief.admin.token(&format!("t{n}"))["data"], format!("value {n}"));
        }
        assert_no_file_holds(&thief.path("data"), "value 7");
    });
}

#[test]
fn an_erasure_is_pending_until_a_writing_node_has_done_it() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        node.admin.load(0..3);
        let watcher = node.second(nats, &["--read-only"]).started();
        // An erasure waits for the next round. The kill may lose that race, so it has three tries.
        let has_died_first = (0..3).any(|n| {
            node.admin.delete(&format!("/tokens/t{n}")).expect(204);
            node.kill();
            wait_until("the watcher to follow", || watcher.admin.find("").len() == 2 - n);
            let is_pending = watcher.admin.vault_status()["erasures_pending"] != 0;
            node.start();
            is_pending
        });
        assert!(has_died_first);
        node.admin.wait_for_erasures();
        watcher.admin.wait_for_erasures();
    });
}

#[test]
fn retention_deletes_only_what_has_been_archived_for_long_enough() {
    on_both_logs(&["--archive-retention", "2s"], |mut node, _| {
        node.start();
        node.admin.load(0..3);
        let future = json!({"expires_at": "2999-01-01T00:00:00Z"});
        let archive = dated(event("token.archived", "t0"), "2020-01-01T00:00:00Z");
        node.admin.publish(json!([archive, updated("t1", future)])).ok();
        wait_until("the retention job", || {
            node.admin.find("status:active OR status:archived") == ["t2", "t1"]
        });
        wait_until("its audit entry", || {
            node.cli(&["audit", "--token", "t0"], "").ok().contains("retention")
        });
    });
}

#[test]
fn on_nats_an_old_page_is_soon_locked_for_good() {
    use crate::support::locks::{locks_in, stored_blob, unlocked};
    let nats = NatsServer::start();
    let mut node = Node::on(&nats);
    node.admin.load(0..10);
    let [page, table] = ["page-0", "locks-0"].map(|name| stored_blob(&nats, "keys", name));
    let top = || stored_blob(&nats, "locks", "top");
    let opens = |table: &[u8]| {
        let table = unlocked("locks-0", table, &locks_in(&top()));
        table.and_then(|table| unlocked("page-0", &page, &locks_in(&table))).is_some()
    };
    let old_top = top();
    assert!(opens(&table));
    node.admin.publish(event("token.deleted", "t0")).ok();
    node.admin.wait_for_erasures();
    assert!(!opens(&stored_blob(&nats, "keys", "locks-0")));
    // A node that goes on does this within a minute.
    node.stop();
    assert!(!opens(&table));
    assert_no_file_holds(nats.dir(), locks_in(&old_top)[&0].1);
    node.start();
    assert_eq!(node.admin.find("").len(), 9);
}
