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

        // It renames the first term of a segment's first block.
        let db = sled::open(node.path("data/index/1")).unwrap();
        let is_first_of_terms = |key: &sled::IVec| key[8..] == (1_u64 << 56).to_be_bytes();
        let key = db.iter().keys().map(Result::unwrap).rfind(is_first_of_terms).unwrap();
        let mut block = db.get(&key).unwrap().unwrap();
        block[15] ^= 1;
        db.insert(key, block).unwrap();
        db.flush().unwrap();
        drop(db);
        node.tool(&["verify"]).fails_with("the index cannot be read");
        node.tool(&["rebuild"]).ok();
        node.tool(&["verify"]).ok();

        for position in [5, 3] {
            node.edit_log(nats, |messages| *messages[position - 1].last_mut().unwrap() ^= 1);
            node.tool(&["verify", "--skip-index"])
                .fails_with(&format!("the commit at position {position} is"));
        }
    });
}
