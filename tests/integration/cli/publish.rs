//! `tokenvault publish`, and the commands that show its effect.

use serde_json::json;

use crate::support::*;

#[test]
fn publish_search_and_status_work_together() {
    let node = Node::embedded();
    assert_eq!(
        node.cli(&["publish", SAMPLE_EVENTS], "").ok(),
        "8 applied, 0 duplicates, 0 refused\n"
    );
    assert_eq!(
        node.cli(&["publish", SAMPLE_EVENTS, "--json"], "").json(),
        json!({"applied": 0, "duplicates": 8, "refused": 0})
    );

    let table = node.cli(&["search", "tag:payroll", "--limit", "1"], "").ok();
    assert!(
        table.starts_with("ID ") && table.contains("tokBank") && table.contains("1 of 2 tokens"),
        "{table}"
    );
    let cursor = table.trim().rsplit(' ').next().unwrap();
    let next = node.cli(&["search", "-", "--cursor", cursor, "--json"], "tag:payroll\n").json();
    assert_eq!(each(&next["tokens"], "id"), ["tokSsn1"]);
    assert_eq!(node.cli(&["search", "-tag:cards -tag:payroll", "--json"], "").json()["total"], 1);
    node.cli(&["search", "tag:a AND"], "").fails_with("at position 9: expected a term");

    assert!(node.cli(&["status"], "").ok().contains("index position    2"));
    assert_eq!(node.cli(&["rejected"], "").ok(), "No rejections.\n");
    assert_eq!(node.cli(&["status", "--json"], "").json()["log_position"], 2);
    node.cli(&["status", "--api-key", "wrong"], "")
        .fails_with("API key is missing, unknown, expired or revoked");
}

#[test]
fn publish_stores_the_good_lines_and_lists_the_bad_ones() {
    let node = Node::embedded();
    let lines = [
        created("good1", ssn("123-45-6789")).to_string(),
        created("bad", card("4508750015741018", 1, 2031)).to_string(),
        r#"{"type":"token.created","token":{"data":"123-45-"#.to_owned(),
        String::new(),
        r#"{"type":"token.created","token":{"data":1}"#.to_owned(),
        event("token.archived", "nobody").to_string(),
        format!("{:#}", created("good2", json!({"data": "}\u{1b}[2J"}))),
    ];
    let outcome = node.cli(&["publish", "-"], lines.join("\r\n"));
    assert!(!outcome.succeeded);
    assert_eq!(outcome.stdout, "2 applied, 0 duplicates, 4 refused\n");
    let causes = [
        "line 2: token.data.number: fails the Luhn",
        "line 3: not valid JSON",
        "line 5: not valid JSON",
        "line 6: token_id: no token",
    ];
    let mut listed = outcome.stderr.lines();
    for cause in causes {
        assert!(listed.next().is_some_and(|line| line.starts_with(cause)), "{}", outcome.stderr);
    }
    assert!(!outcome.stderr.contains("4508") && !outcome.stderr.contains("123-45"));
    assert_eq!(node.admin.find(""), ["good2", "good1"]);
    assert!(!node.cli(&["search"], "").ok().contains('\u{1b}'));
}

#[test]
fn publish_reads_arrays_and_other_encodings_and_splits_large_files() {
    let node = Node::embedded();
    let text = |id| format!("{:#}", json!([created(id, json!({"data": "Zoë"}))]));
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let latin: Vec<u8> = text("latin").chars().map(|c| c as u8).collect();
    node.cli(&["publish", "-"], format!("\u{feff}{}", text("bom"))).ok();
    node.cli(&["publish", "-"], utf16(format!("\u{feff}{}", text("marked")))).ok();
    for (bytes, encoding) in [(utf16(text("unmarked")), "utf-16le"), (latin, "windows-1252")] {
        node.cli(&["publish", "-"], &bytes).fails_with(encoding);
        node.cli(&["publish", "-", "--encoding", encoding], bytes).ok();
    }
    for id in ["bom", "marked", "unmarked", "latin"] {
        assert_eq!(node.admin.token(id)["data"], "Zoë");
    }
    node.cli(&["publish", "-"], text("cut").trim_end_matches(']')).fails_with("cut short");

    let many: Vec<_> = (0..2_500).map(|n| created(&format!("n{n}"), json!({"data": n}))).collect();
    let counts = node.cli(&["publish", "-", "--json"], json!(many).to_string()).json();
    assert_eq!(counts["applied"], 2_500);
    assert_eq!(node.admin.find("")[0], "n2499");
}

#[test]
fn publish_keeps_the_order_of_batches_that_it_sends_ahead() {
    let node = Node::embedded();
    // Each batch updates the tokens of the one before, and a bad line makes the fourth go twice.
    let line = |n: usize| {
        let token = json!({"data": n, "metadata": {"line": n.to_string()}});
        let mut event = match n {
            3_999 => event("token.archived", "nobody"),
            1_001.. if n % 2 == 1 => updated(&format!("t{}", n - 1_001), token),
            _ => created(&format!("t{n}"), token),
        };
        event["id"] = format!("e{n}").into();
        event.to_string() + "\n"
    };
    let file: String = (0..8_000).map(line).collect();
    let outcome = node.cli(&["publish", "-"], &file);
    assert_eq!(outcome.stdout, "7999 applied, 0 duplicates, 1 refused\n", "{}", outcome.stderr);
    let newest: Vec<_> = (3_990..4_000).rev().map(|n| format!("t{}", 2 * n)).collect();
    assert_eq!(node.admin.find("")[..10], newest);
    assert_eq!(node.admin.token("t6000")["metadata"]["line"], "7001");
}

#[test]
fn publish_sends_fewer_batches_ahead_to_a_node_that_lacks_the_memory() {
    for (count, bytes) in [(4_000, 4_000), (60, 262_000)] {
        let node = Node::new(None, &["--request-memory-mib", "64"]).started();
        let line = |n: usize| {
            let mut event = created(&format!("t{n}"), json!({"data": "x".repeat(bytes)}));
            event["id"] = format!("e{n}").into();
            event.to_string() + "\n"
        };
        let outcome = node.cli(&["publish", "-"], (0..count).map(line).collect::<String>());
        let wanted = format!("{count} applied, 0 duplicates, 0 refused\n");
        assert_eq!(outcome.stdout, wanted, "{}", outcome.stderr);
    }
}
