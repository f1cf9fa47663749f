//! A node that stops, is killed, or is started wrongly.

use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::json;

use super::{answers, on_both_logs_filled, resumed_at};
use crate::support::*;

#[test]
fn a_restart_resumes_from_the_checkpoint() {
    on_both_logs_filled(|mut node| {
        let before = answers(&node.admin);
        let cursor = node.admin.search(json!({"limit": 1})).ok()["next"].take();
        let position = node.admin.vault_status()["index_position"].take();
        node.restart();
        assert_eq!((resumed_at(&node), answers(&node.admin)), (position, before));
        let page = node.admin.search(json!({"limit": 1, "cursor": cursor})).ok();
        assert_eq!(each(&page["tokens"], "id"), ["n98"]);
    });
}

#[test]
fn a_kill_loses_no_acknowledged_write_and_splits_no_batch() {
    on_both_logs_filled(|mut node| {
        // So that the crash leaves a checkpoint with commits after it.
        node.restart();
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
            wait_until("some writes", || count.load(Ordering::Relaxed) > 30);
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
fn a_wrong_master_key_or_a_second_process_is_refused_and_harms_nothing() {
    on_both_logs_filled(|mut node| {
        let before = answers(&node.admin);
        let mut second = Node::new(None, &[]);
        second.storage.clone_from(&node.storage);
        second.refuses_to_start("another tokenvault is using");
        node.stop();
        second.master_key = new_master_key();
        second.refuses_to_start("wrong master key");
        node.start();
        assert_eq!(answers(&node.admin), before);
    });
}
