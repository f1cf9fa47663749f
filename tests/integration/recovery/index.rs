//! An index that is damaged, lost or foreign.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde_json::json;

use super::{answers, on_both_logs_filled, resumed_at, total};
use crate::support::*;

#[test]
fn a_deleted_or_damaged_index_gives_the_same_answers() {
    let damages: [fn(&mut Vec<u8>); 4] = [
        |bytes| bytes.fill(0x5a),
        |bytes| bytes.truncate(bytes.len() / 50),
        |bytes| bytes.iter_mut().skip(5_000).step_by(1_000).for_each(|byte| *byte ^= 1),
        Vec::clear,
    ];
    on_both_logs_filled(|mut node| {
        let before = answers(&node.admin);
        for damage in damages {
            node.stop();
            Damaged::new(node.path("data/index/1/db"), damage);
            node.start();
            assert_eq!(answers(&node.admin), before);
        }
        node.stop();
        node.remove_index();
        node.start();
        assert_eq!((resumed_at(&node), answers(&node.admin)), (json!(0), before));
    });
}

#[test]
fn damage_met_at_a_read_rebuilds_the_index_without_a_restart() {
    let metadata = |n| (0..40).map(move |key| (format!("k{key}"), json!(format!("v{n}"))));
    let token = |n| json!({"data": "x", "metadata": serde_json::Map::from_iter(metadata(n))});
    let query = (0..500).map(|n| format!("metadata.k7:v{n}")).collect::<Vec<_>>().join(" OR ");
    for is_of_terms in [true, false] {
        let mut node = Node::new(None, &["--cache-mib", "1"]).started();
        node.admin.publish((0..500).map(|n| created(&format!("t{n}"), token(n))).collect()).ok();
        node.restart();
        let files = if is_of_terms { vec![node.path("data/index/1/db")] } else { node.documents() };
        for path in files {
            // In place, since the node has the file open.
            let file = fs::File::options().write(true).open(path).unwrap();
            for at in (0..file.metadata().unwrap().len()).step_by(1_000) {
                file.write_all_at(b"damage", at).unwrap();
            }
        }
        node.admin.search(json!({"query": query, "limit": 1000})).expect(503);
        assert_eq!(total(&node, &query), 500);
        eventually("the rebuild", || node.logged("the rebuilt index is in use"));
        node.admin.load(500..501);
        node.stop();
        node.tool(&["verify"]).ok();
    }
}

#[test]
fn a_segments_file_that_is_lost_or_cut_short_is_rebuilt_at_the_start() {
    let edits: [fn(&Path); 2] =
        [|file| fs::remove_file(file).unwrap(), |file| fs::write(file, "short").unwrap()];
    for edit in edits {
        let mut node = Node::embedded();
        node.admin.load(0..2);
        node.stop();
        edit(&node.documents()[0]);
        node.start();
        assert!(node.logged("rebuilding the index from the log").is_some());
        assert_eq!(node.admin.find(""), ["t1", "t0"]);
    }
}

#[test]
fn a_file_of_documents_that_no_segment_owns_is_removed() {
    let mut node = Node::embedded();
    node.stop();
    let orphan = node.path("data/index/1/documents/987654321");
    fs::write(&orphan, "left by a crash during a flush").unwrap();
    node.start();
    wait_until("the sweep", || !orphan.exists());
}

#[test]
fn the_index_of_another_log_is_refused() {
    on_both_logs_filled(|mut node| {
        let mut other = Node::embedded();
        other.stop();
        node.stop();
        node.remove_index();
        fs::rename(other.path("data/index"), node.path("data/index")).unwrap();
        node.refuses_to_start("was built from another log");
    });
}

/// sled's flush does not survive a power cut, while the removal of a merged file may.
#[test]
fn an_index_whose_last_flushes_were_lost_is_rebuilt() {
    let mut node = Node::new(None, &["--flush-events", "5"]).started();
    node.admin.load(0..5);
    node.stop();
    let (merged, db) = (node.documents().remove(0), node.path("data/index/1/db"));
    fs::copy(&db, node.path("early")).unwrap();
    node.start();
    let mut count = 5;
    wait_until("a merge", || {
        node.admin.load(count..count + 5);
        count += 5;
        !merged.exists()
    });
    node.stop();
    fs::copy(node.path("early"), db).unwrap();
    node.start();
    assert!(node.logged("rebuilding the index from the log").is_some());
    assert_eq!(total(&node, ""), count);
    node.stop();
    node.tool(&["verify"]).ok();
}

#[test]
fn a_restart_remembers_damage_that_a_read_has_met() {
    let mut node = Node::embedded();
    node.admin.load(0..2);
    node.stop();
    Damaged::new(node.documents().remove(0), |bytes| *bytes.last_mut().unwrap() ^= 1);
    node.failpoints = "rebuild=return".into();
    node.start();
    node.admin.search(json!({"query": ""})).expect(503);
    wait_until("the crash", || node.has_crashed());
    node.start();
    assert_eq!(node.admin.find(""), ["t1", "t0"]);
}

#[test]
fn a_restart_redoes_only_an_erasure_that_was_cut_short() {
    let mut node = Node::new(None, &[]);
    node.failpoints = "erasure=1*off->return".into();
    node.start();
    node.admin.load(0..2);
    node.admin.publish(event("token.deleted", "t0")).ok();
    wait_until("the crash", || node.has_crashed());
    node.start();
    assert_eq!(node.admin.get("/vault/v1/status").ok()["erasures_pending"], 1);
    node.admin.wait_for_erasures();
    node.stop();
    node.start();
    assert_eq!(node.admin.get("/vault/v1/status").ok()["erasures_pending"], 0);
}
