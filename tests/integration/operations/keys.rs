//! Erasure, retention and the rotation of the master key.

use std::path::PathBuf;

use serde_json::json;

use super::*;

#[test]
fn an_old_log_with_todays_keys_yields_every_token_but_the_erased_one() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        load(&node, 0..20);
        let [old, today] =
            ["old", "today"].map(|name| node.path(name).to_str().unwrap().to_owned());
        node.tool(&["backup", &old]).ok();
        let (store, old_keys) = (
            nats.map_or(node.path("data"), |nats| nats.dir().to_owned()),
            std::fs::read(node.path("old/keys.backup")).unwrap(),
        );
        let pieces = || {
            old_keys[1_000..]
                .chunks(16_000)
                .filter(|piece| !files_holding(&store, &piece[..24]).is_empty())
                .count()
        };
        assert!(pieces() > 4, "the page is found while it is current");

        node.admin.delete("/tokens/t7").expect(204);
        wait_for_erasure(&node);
        assert_eq!(pieces(), 0);
        node.tool(&["backup", &today]).ok();

        let mut thief = Node::new(None, &[]);
        assert!(
            thief
                .tool(&["restore", &old, "--keys-dir", &today])
                .ok()
                .contains("1 entities that were erased later")
        );
        thief.start();
        thief.admin.get("/vault/v1/tokens/t7").expect(404);
        assert!(
            (0..20)
                .filter(|n| *n != 7)
                .all(|n| thief.admin.token(&format!("t{n}"))["data"] == format!("value {n}"))
        );
        assert_eq!(files_holding(&thief.path("data"), b"value 7"), Vec::<PathBuf>::new());
    });
}

#[test]
fn an_erasure_is_pending_until_a_writing_node_has_done_it() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        load(&node, 0..3);
        let watcher = node.second(nats, &["--read-only"]).started();
        // An erasure waits for the next round, and the node may die first. If it does not, it tries again.
        let has_died_first = (0..3).any(|n| {
            node.admin.delete(&format!("/tokens/t{n}")).expect(204);
            node.kill();
            eventually("the watcher to follow", || {
                (watcher.admin.find("").len() == 2 - n).then_some(())
            });
            let is_pending = status(&watcher)["erasures_pending"] != 0;
            node.start();
            is_pending
        });
        assert!(has_died_first);
        wait_for_erasure(&node);
        wait_for_erasure(&watcher);
    });
}

#[test]
fn retention_deletes_only_what_has_been_archived_for_long_enough() {
    on_both_logs(&["--archive-retention", "2s"], |mut node, _| {
        node.start();
        load(&node, 0..3);
        let future = json!({"expires_at": "2999-01-01T00:00:00Z"});
        node.admin
            .publish(json!([
                with(event("token.archived", "t0"), json!({"occurred_at": "2020-01-01T00:00:00Z"})),
                updated("t1", future)
            ]))
            .ok();
        eventually("the retention job", || {
            (node.admin.find("status:active OR status:archived") == ["t2", "t1"]).then_some(())
        });
        eventually("its audit entry", || {
            node.cli(&["audit", "--token", "t0"], "").ok().contains("retention").then_some(())
        });
    });
}

#[test]
fn the_master_key_rotates_while_serving_and_resumes_after_a_crash() {
    on_both_logs(&[], |mut node, nats| {
        let (file, new) = (node.path("master"), run(&mut command(&["keys", "generate"]), "").ok());
        std::fs::write(&file, MASTER_KEY).unwrap();
        node.storage.extend(["--master-key-file".to_owned(), file.to_str().unwrap().to_owned()]);
        node.master_key.clear();
        node.start();
        load(&node, 0..3_500);
        assert!(node.tool(&["keys", "rotate"]).ok().contains("Nothing changed"));

        // A rotation that has done the root and no page is what a crash leaves.
        let old_page = node.key_blob(nats, "page-0");
        std::fs::write(&file, format!("{new}{MASTER_KEY}")).unwrap();
        assert!(node.tool(&["keys", "rotate"]).ok().contains("Rewrapped 3 blobs"));
        node.put_key_blob(nats, "page-0", old_page.clone());
        node.tool(&["verify", "--skip-index"]).ok();
        assert!(node.tool(&["keys", "rotate"]).ok().contains("Rewrapped 1 blobs"));
        assert!(
            files_holding(
                &nats.map_or(node.path("data"), |nats| nats.dir().to_owned()),
                &old_page[1_000..1_024]
            )
            .is_empty()
        );

        // The node has never been restarted, and now writes a new page and erases in an old one.
        std::fs::write(&file, &new).unwrap();
        load(&node, 3_500..7_500);
        node.admin.delete("/tokens/t1").expect(204);
        wait_for_erasure(&node);
        node.stop();
        node.tool(&["verify"]).ok();
        node.start();
        assert_eq!(
            (&node.admin.token("t0")["data"], &node.admin.token("t7499")["data"]),
            (&json!("value 0"), &json!("value 7499"))
        );
        node.stop();
        std::fs::write(&file, MASTER_KEY).unwrap();
        assert!(node.try_start().unwrap_err().contains("wrong master key"));
    });
}
