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

        // It renames a term in the first block, and mends that block's checksum.
        Damaged::new(node.segment_files("terms").pop().unwrap(), |bytes| {
            let is_end =
                |end: &usize| bytes[*end..][..4] == crc32fast::hash(&bytes[..*end]).to_le_bytes();
            let end = (20..).find(is_end).unwrap();
            bytes[10] ^= 1;
            let crc = crc32fast::hash(&bytes[..end]);
            bytes[end..][..4].copy_from_slice(&crc.to_le_bytes());
        });
        node.tool(&["verify"]).fails_with("the index differs from the log");
        node.tool(&["rebuild"]).ok();
        node.tool(&["verify"]).ok();

        for position in [5, 3] {
            node.edit_log(nats, |messages| *messages[position - 1].last_mut().unwrap() ^= 1);
            node.tool(&["verify", "--skip-index"])
                .fails_with(&format!("the commit at position {position} is"));
        }
    });
}
