//! `tokenvault verify`.

use crate::support::*;

#[test]
fn verify_names_the_first_bad_position() {
    on_both_logs(&[], |mut node, nats| {
        node.start();
        (0..4).for_each(|n| node.admin.load(n..n + 1));
        node.tool(&["verify"]).fails_with("--skip-index");
        assert!(node.tool(&["verify", "--skip-index"]).ok().contains("whole up to position 5"));
        node.stop();

        let documents = node.documents().pop().unwrap();
        let damaged = Damaged::new(documents, |bytes| *bytes.last_mut().unwrap() ^= 0xff);
        node.tool(&["verify"]).fails_with("the index differs from the log at position 5");
        damaged.mend();

        // sled's checksums pass, since sled itself makes this change. It renames a term.
        let index = sled::open(node.path("data/index/1")).unwrap();
        let (key, block) =
            index.iter().flatten().find(|(key, _)| key.len() == 13 && key[8] == 1).unwrap();
        let mut block = block.to_vec();
        block[10] ^= 1;
        index.insert(key, block).and_then(|_| index.flush()).unwrap();
        drop(index);
        wait_until("sled's lock to go", || {
            node.tool(&["verify"]).stderr.contains("the index differs from the log")
        });
        node.tool(&["rebuild"]).ok();
        node.tool(&["verify"]).ok();

        for position in [5, 3] {
            node.edit_log(nats, |messages| *messages[position - 1].last_mut().unwrap() ^= 1);
            node.tool(&["verify", "--skip-index"])
                .fails_with(&format!("the commit at position {position} is"));
        }
    });
}
