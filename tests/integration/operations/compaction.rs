//! `compact`: what it frees, and all that it must leave as it was.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use itertools::Itertools;
use serde_json::{Value, json};

use super::growing_backups::{restored, revocable, total};
use crate::support::*;

const ALL_HISTORY: [&str; 3] = ["compact", "--keep-history", "0s"];

fn note(id: &str, text: &str) -> Value {
    updated(id, json!({"metadata": {"note": text}}))
}

fn history(admin: &Http, id: &str) -> Vec<Value> {
    admin.get(&format!("/vault/v1/tokens/{id}/history")).ok()["events"].as_array().unwrap().clone()
}

fn delete(admin: &Http, numbers: impl Iterator<Item = usize>) {
    for batch in &numbers.chunks(1_000) {
        admin.publish(batch.map(|n| event("token.deleted", &format!("t{n}"))).collect()).ok();
    }
}

/// Tokens t0 to t39 in one commit, with updates, deletes and an erased history among them.
fn with_a_past(admin: &Http) {
    admin.load(0..40);
    admin.publish(with(note("t1", "first"), json!({"id": "superseded"}))).ok();
    admin.publish(with(created("gone", json!({"data": 1})), json!({"id": "erased"}))).ok();
    admin
        .publish(json!([note("t2", "old"), note("t1", "second"), event("token.deleted", "gone")]))
        .ok();
    admin.publish(event("token.history_erased", "t2")).ok();
    admin.publish(note("t2", "new")).ok();
    delete(admin, (3..40).step_by(3));
    admin.publish(created("last", json!({"data": 1}))).ok();
}

fn assert_repeats_are_known(admin: &Http) {
    admin.publish(with(note("t1", "first"), json!({"id": "superseded"}))).ok();
    admin.publish(with(created("gone", json!({"data": 1})), json!({"id": "erased"}))).ok();
    admin.get("/tokens/gone").expect(404);
    assert_eq!(admin.get("/tokens/t1").ok()["metadata"]["note"], "second");
}

#[test]
fn every_answer_is_the_same_afterwards() {
    on_both_logs(&[], |node, nats| {
        let mut node = node.started();
        with_a_past(&node.admin);
        let midway = node.admin.get("/vault/v1/changes?cursor=start&limit=9").ok()["next"].take();
        let answers = |admin: &Http| {
            let feeds = ["start", midway.as_str().unwrap()].map(|at| admin.changes_after(at).0);
            let tokens = admin.search(json!({"limit": 100})).ok()["tokens"].take();
            (feeds, tokens, ["t0", "t1", "t2"].map(|id| history(admin, id)))
        };
        let (before, dir) = (answers(&node.admin), node.path_text("backup"));
        node.tool(&["backup", &dir]).ok();
        for _ in 0..2 {
            node.tool(&["compact"]).ok();
            assert_eq!(answers(&node.admin), before);
        }
        node.stop();
        assert!(node.tool(&["verify"]).ok().contains("The index equals"));
        node.remove_index();
        node.start();
        assert_repeats_are_known(&node.admin);
        assert_eq!(node.admin.vault_status()["foreign_messages"], 0);
        assert_eq!(answers(&node.admin), before);

        for place in [dir, node.path_text("new")] {
            node.tool(&["backup", &place]).ok();
            let mut copy = Node::new(None, &[]);
            copy.tool(&["restore", &place]).ok();
            copy.tool(&["compact"]).ok();
            copy.start();
            assert_repeats_are_known(&copy.admin);
            assert_eq!(answers(&copy.admin), before);
        }
        let first = if nats.is_some() { "tokenvault_log/" } else { "log.sqlite" };
        let files = files_holding(&node.store_dir(nats), b"");
        assert!(!files.iter().any(|file| file.to_str().unwrap().contains(first)), "{files:?}");
    });
}

#[test]
fn dropped_history_is_refused_by_whatever_would_need_it() {
    on_both_logs(&[], |node, nats| {
        let (node, mut mirror) = (node.started(), Mirror::default());
        let (admin, [old, new, keys]) =
            (&node.admin, ["old", "new", "keys"].map(|it| node.path_text(it)));
        admin.publish(created("first", json!({"data": 1}))).ok();
        admin.publish(created("early", json!({"data": 1}))).ok();
        let (_, early) = admin.changes_after("start");
        // Its index has a token whose delete is to be dropped.
        let mut stopped = node.second(nats, &[]).started();
        stopped.stop();
        node.tool(&["backup", &old, "--keys-dir", &keys]).ok();
        admin.publish(event("token.deleted", "early")).ok();
        with_a_past(admin);
        mirror.cursor = "start".into();
        mirror.assert_follows(admin);
        let revision = admin.get("/vault/v1/tokens/t1").ok()["revision"].take();
        node.tool(&ALL_HISTORY).ok();

        assert_eq!(["t0", "t1", "t2"].map(|id| history(admin, id).len()), [1; 3]);
        assert_eq!(admin.get("/vault/v1/tokens/t1").ok()["revision"], revision);
        assert_repeats_are_known(admin);
        mirror.assert_follows(admin);
        assert!(
            admin
                .get(&format!("/vault/v1/changes?cursor={early}"))
                .expect(409)
                .to_string()
                .contains("older than the deletes")
        );
        let (mut anew, mut cursor) = (Mirror::default(), json!("start"));
        for _ in 0..5 {
            let mut page = admin
                .get(&format!("/vault/v1/changes?limit=3&cursor={}", cursor.as_str().unwrap()))
                .ok();
            cursor = page["next"].take();
            anew.apply(page["changes"].as_array().unwrap(), cursor.as_str().unwrap());
        }
        anew.assert_follows(admin);
        let fresh = node.second(nats, &[]).started();
        assert_eq!(admin.changes_after("start").0, fresh.admin.changes_after("start").0);

        stopped.start();
        assert!(stopped.log().contains("older than the last compaction"));
        assert_eq!(total(&stopped), total(&node));
        assert_repeats_are_known(&stopped.admin);
        node.tool(&["rebuild", "--until", "4", "--into", &node.path_text("past")])
            .fails_with("dropped the history");
        node.tool(&["backup", &old, "--keys-dir", &keys]).fails_with("choose a new place");
        node.tool(&["backup", &new, "--keys-dir", &keys]).ok();
        Node::new(None, &[])
            .tool(&["restore", &new, "--keys-dir", &keys, "--until", "4"])
            .fails_with("dropped the history");
        for (log, tokens) in [(&old, json!(1)), (&new, total(&node))] {
            assert_eq!(total(&restored(None, &[log, "--keys-dir", &keys])), tokens);
        }
    });
}

#[test]
fn an_older_index_and_an_older_log_learn_of_the_dropped_erasures() {
    let node = Node::embedded();
    let [old, new, keys] = ["old", "new", "keys"].map(|it| node.path_text(it));
    let (revoked, application) = revocable(&node);
    node.admin.load(0..4);
    let mut stopped = node.second(None, &[]).started();
    stopped.stop();
    node.tool(&["backup", &old, "--keys-dir", &keys]).ok();
    node.admin.delete(&application).expect(204);
    for change in [
        event("token.deleted", "t0"),
        event("token.history_erased", "t1"),
        note("t1", "a"),
        note("t2", "b"),
    ] {
        node.admin.publish(change).ok();
    }
    node.tool(&ALL_HISTORY).ok();
    node.tool(&["backup", &new, "--keys-dir", &keys]).ok();
    for other in [stopped.started(), restored(None, &[&old, "--keys-dir", &keys])] {
        assert!(!other.log().contains("rebuilding the index"));
        assert_eq!(total(&other), 3);
        assert_eq!(other.admin.get("/tokens/t1").ok()["metadata"]["note"], "a");
        other.admin.key(revoked.api_key()).get("/tokens/t3").expect(401);
    }
}

#[test]
fn a_subscription_and_a_former_owner_keep_what_they_need() {
    let receiver = Receiver::start();
    let node = Node::new(None, &receiver.flags()).started();
    let admin = &node.admin;
    admin.publish(created("moved", json!({"data": 1, "object_id": "ann"}))).ok();
    admin.publish(updated("moved", json!({"object_id": "bob"}))).ok();
    admin.load(0..2);
    receiver.answer(Answer::Status(500));
    admin.subscribe("hook", json!({"url": receiver.url}));
    admin.publish(event("token.deleted", "t0")).ok();
    admin.publish(note("t1", "a")).ok();
    admin.publish(note("t1", "b")).ok();
    let printed = node.tool(&ALL_HISTORY).ok();
    assert!(
        printed.contains("subscription hook is behind") && printed.contains("tenant: 1."),
        "{printed}"
    );
    assert_eq!(history(admin, "moved").len(), 2);
    receiver.answer(Answer::Status(204));
    assert_eq!(each(&json!(receiver.wait_for(3)), "token_id"), ["t0", "t1", "t1"]);
}

#[test]
fn after_ten_populations_the_log_and_the_keys_are_within_twice_those_of_one() {
    const COUNT: usize = 4_000;
    let sizes = |node: &Node| {
        wait_until("every erasure", || node.admin.vault_status()["erasures_pending"] == 0);
        let dir = tempfile::tempdir().unwrap();
        node.tool(&["backup", dir.path().to_str().unwrap()]).ok();
        let log = files_holding(&node.path("data"), b"")
            .into_iter()
            .filter(|file| file.to_str().unwrap().contains("/log."));
        let length = |file| fs::metadata(file).unwrap().len();
        [log.map(length).sum(), length(dir.path().join("keys.backup"))]
    };
    let mut node = Node::embedded();
    node.admin.load(0..COUNT);
    let young = sizes(&node);
    for _ in 0..10 {
        delete(&node.admin, 0..COUNT);
        node.admin.load(0..COUNT);
    }
    node.tool(&ALL_HISTORY).ok();
    let old = sizes(&node);
    assert!(old[0] < 2 * young[0] && old[1] <= 2 * young[1], "{old:?} against {young:?}");
    node.stop();
    node.remove_index();
    assert_eq!(total(&node.started()), COUNT);
}

#[test]
fn a_kill_at_any_step_loses_no_write_of_two_nodes() {
    on_both_logs(&[], |node, nats| {
        let nodes =
            [node.second(nats, &[]), node].into_iter().rev().map(Node::started).collect_vec();
        let is_over = AtomicBool::new(false);
        let write = |(at, admin): (usize, &Http)| {
            let ids = (0..)
                .map(|n| format!("n{at}-{n}"))
                .take_while(|_| !is_over.load(Ordering::Relaxed));
            let created = ids.inspect(|id| {
                admin.publish(created(id, json!({"data": 1}))).ok();
                assert_eq!(history(admin, id).len(), 1);
                std::thread::sleep(std::time::Duration::from_millis(20));
            });
            created.count()
        };
        let (codes, written) = std::thread::scope(|scope| {
            let writers = nodes
                .iter()
                .map(|it| &it.admin)
                .enumerate()
                .map(|it| scope.spawn(move || write(it)))
                .collect_vec();
            let run = |passed| {
                let failpoint = format!("compaction={passed}*off->return");
                nodes[0]
                    .tool_command(&["compact"])
                    .env("FAILPOINTS", failpoint)
                    .output()
                    .unwrap()
                    .status
                    .code()
            };
            let codes = [0, 1, 2, 4, 3, 100].map(run);
            is_over.store(true, Ordering::Relaxed);
            (codes, writers.into_iter().map(|it| it.join().unwrap()).sum::<usize>())
        });
        assert_eq!(codes, [CRASHED, CRASHED, CRASHED, CRASHED, CRASHED, 0].map(Some));
        assert_eq!(total(&nodes[0].second(nats, &[]).started()), written);
        nodes[0].tool(&["verify", "--skip-index"]).ok();
        let files = files_holding(&nodes[0].store_dir(nats), b"");
        let is_base = |file: &&std::path::PathBuf| {
            file.ends_with("meta.inf") || file.extension().is_some_and(|it| it == "sqlite")
        };
        assert_eq!(
            files.iter().filter(is_base).filter(|it| it.to_str().unwrap().contains("base")).count(),
            1,
            "{files:?}"
        );
    });
}

#[test]
fn the_writes_of_a_crashed_node_still_reach_the_audit_trail() {
    let mut node = Node::embedded();
    node.set_audit_store_full(None, true);
    node.admin.publish(created("unaudited", json!({"data": 1}))).ok();
    node.kill();
    node.set_audit_store_full(None, false);
    node.tool(&["compact"]).ok();
    node.start();
    assert!(node.cli(&["audit", "--token", "unaudited"], "").ok().contains("/vault/v1/events"));
}

#[test]
fn a_lost_volume_is_refused() {
    let mut node = Node::embedded();
    node.admin.load(0..10);
    node.stop();
    node.tool(&["compact"]).ok();
    for name in ["data/log.1.base.sqlite", "data/log.1.sqlite"] {
        fs::rename(node.path(name), node.path("aside")).unwrap();
        node.refuses_to_start("restore it from a backup");
        node.tool(&["compact"]).fails_with("restore it from a backup");
        fs::rename(node.path("aside"), node.path(name)).unwrap();
    }
    assert_eq!(total(&node.started()), 10);
}

#[test]
fn a_clock_that_is_a_year_ahead_drops_no_history() {
    on_both_logs(&[], |node, nats| {
        let mut node = node.started();
        with_a_past(&node.admin);
        node.stop();
        node.shift_clock(365 * clock::DAY);
        let outcome = node.tool(&["compact", "--keep-history", "30d"]);
        assert!(
            outcome.succeeded == nats.is_none() && outcome.stderr.contains("clock"),
            "{outcome:?}"
        );
        node.shift_clock(0);
        assert_eq!(history(&node.started().admin, "t1").len(), 3);
    });
}

#[test]
fn a_delete_stays_in_the_feed_for_a_week() {
    let mut node = Node::new(None, &[]);
    let mut cursors = Vec::new();
    for days in [9, 8, 6, 0] {
        node.shift_clock(-days * clock::DAY);
        node.start();
        cursors.push(node.admin.changes_after("now").1);
        node.admin.publish(created("t", json!({"data": 1}))).ok();
        node.admin.publish(event("token.deleted", "t")).ok();
        node.admin.publish(created(&format!("kept-{days}"), json!({"data": 1}))).ok();
        node.stop();
    }
    // Else these jumps would have it wait.
    fs::remove_file(node.path("data/clock")).unwrap();
    node.tool(&["compact"]).ok();
    let admin = &node.started().admin;
    let kinds = each(&json!(admin.changes_after("start").0), "type");
    assert_eq!(kinds.iter().counts().values().sorted().collect_vec(), [&2, &4], "{kinds:?}");
    let status = |cursor| admin.get(&format!("/vault/v1/changes?cursor={cursor}")).status;
    assert_eq!(cursors.iter().map(status).collect_vec(), [409, 409, 200, 200]);
}

#[test]
fn a_record_outlives_the_dropped_delete_of_one_that_had_its_ordinal() {
    let node = Node::embedded();
    let create = |node: &Node, key: &str| {
        let once = node.admin.header("BT-IDEMPOTENCY-KEY", key);
        once.post("/tokens", json!({"type": "token", "data": 1})).json["id"].take()
    };
    let acme = node.admin.tenant("acme", json!({}));
    acme.header("BT-IDEMPOTENCY-KEY", "gone")
        .post("/tokens", json!({"type": "token", "data": 1}))
        .expect(201);
    node.admin.delete("/vault/v1/tenants/acme").expect(204);
    // A restore closes the page that is open, so the next record starts it anew.
    node.tool(&["backup", &node.path_text("backup")]).ok();
    let mut node = restored(None, &[&node.path_text("backup")]);
    let first = create(&node, "kept");
    for _ in 0..2 {
        node.tool(&ALL_HISTORY).ok();
        node.stop();
        node.tool(&["verify"]).ok();
        node.remove_index();
        node.start();
        assert!(first.is_string() && create(&node, "kept") == first);
    }
}

#[test]
fn a_state_that_its_own_commit_superseded_is_dropped_too() {
    let mut node = Node::embedded();
    let first = created("t0", json!({"data": 1}));
    node.admin.publish(json!([first, note("t0", "old"), note("t0", "new")])).ok();
    node.admin.publish(created("last", json!({"data": 1}))).ok();
    node.tool(&ALL_HISTORY).ok();
    let notes = |node: &Node| {
        history(&node.admin, "t0")
            .iter()
            .map(|it| it["token"]["metadata"]["note"].clone())
            .collect_vec()
    };
    assert_eq!(notes(&node), ["new"]);
    node.stop();
    node.tool(&["verify"]).ok();
    node.remove_index();
    node.start();
    assert_eq!(notes(&node), ["new"]);
}
