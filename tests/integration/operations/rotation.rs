//! The rotation of the master key.

use serde_json::json;

use crate::support::*;

#[test]
fn the_master_key_rotates_while_serving_and_resumes_after_a_crash() {
    on_both_logs(&[], |mut node, nats| {
        let new = new_master_key();
        node.use_master_key_file(node.write_file("master", MASTER_KEY));
        node.start();
        node.admin.load(0..3_500);
        assert!(node.tool(&["keys", "rotate"]).ok().contains("Nothing changed"));

        // A rotation that has done the root and no page is what a crash leaves.
        let old_page = node.key_blob(nats, "page-0");
        node.write_file("master", format!("{new}\n{MASTER_KEY}"));
        assert!(node.tool(&["keys", "rotate"]).ok().contains("Blobs rewrapped: 3."));
        node.put_key_blob(nats, "page-0", old_page.clone());
        node.tool(&["verify", "--skip-index"]).ok();
        assert!(node.tool(&["keys", "rotate"]).ok().contains("Blobs rewrapped: 1."));
        assert_no_file_holds(&node.store_dir(nats), &old_page[1_000..1_024]);

        // The node has never been restarted, and now writes a new page and erases in an old one.
        node.write_file("master", &new);
        node.admin.load(3_500..7_500);
        node.admin.delete("/tokens/t1").expect(204);
        node.admin.wait_for_erasures();
        node.stop();
        node.tool(&["verify"]).ok();
        node.start();
        assert_eq!(node.admin.token("t0")["data"], "value 0");
        assert_eq!(node.admin.token("t7499")["data"], "value 7499");
        node.stop();
        node.write_file("master", MASTER_KEY);
        node.refuses_to_start("wrong master key");
    });
}

#[test]
fn the_old_key_and_its_key_backup_open_nothing_that_is_stored_later() {
    on_both_logs(&[], |mut node, _| {
        node.use_master_key_file(node.write_file("master", MASTER_KEY));
        node.start();
        node.admin.publish(created("before", json!({"data": "an early secret"}))).ok();
        node.tool(&["backup", &node.path_text("monday")]).ok();
        node.write_file("master", format!("{}\n{MASTER_KEY}", new_master_key()));
        node.tool(&["keys", "rotate"]).ok();
        let later = json!({"data": "a later secret"});
        node.admin.publish(json!([created("after", later.clone()), updated("before", later)])).ok();
        node.tool(&["backup", &node.path_text("tuesday")]).ok();

        let readable = node.readable_in_backup("tuesday", "monday");
        assert!(readable.contains("an early secret") && !readable.contains("a later secret"));
        let (log, keys) = (node.path_text("tuesday"), node.path_text("monday"));
        let thief = Node::new(None, &[]);
        thief
            .tool(&["restore", &log, "--keys-dir", &keys, "--accept-loss"])
            .fails_with("older than the log");
    });
}
