//! The command line.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use serde_json::json;

use crate::support::*;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/sample-events.ndjson");

#[test]
fn demo_shows_a_search_through_each_api() {
    let shown = run(&mut command(&["demo", "--once", "--listen", "127.0.0.1:0"]), "").ok();
    let examples: Vec<_> = shown.split("\n# ").skip(1).collect();
    let wanted = [
        ("/vault/v1/search", "tokVisa"),
        ("/tokens/search", "tokSsn1"),
        ("/query/tokens", "tokSsn1"),
        ("/tokenSearch", "tokVisa"),
    ];
    assert_eq!(examples.len(), wanted.len());
    for (example, (route, token)) in examples.iter().zip(wanted) {
        assert!(
            example.contains("curl") && example.contains(route) && example.contains(token),
            "{example}"
        );
    }
}

#[test]
fn publish_search_and_status_work_together() {
    let node = Node::embedded();
    assert_eq!(node.cli(&["publish", SAMPLES], "").ok(), "8 applied, 0 duplicates, 0 refused\n");
    assert_eq!(
        node.cli(&["publish", SAMPLES, "--json"], "").json(),
        json!({"applied": 0, "duplicates": 8, "refused": 0})
    );

    let table = node.cli(&["search", "tag:payroll", "--limit", "1"], "").ok();
    assert!(
        table.starts_with("ID ") && table.contains("tokBank") && table.contains("1 of 2 tokens"),
        "{table}"
    );
    let cursor = table.trim().rsplit(' ').next().unwrap();
    assert_eq!(
        each(
            &node.cli(&["search", "-", "--cursor", cursor, "--json"], "tag:payroll\n").json()["tokens"],
            "id"
        ),
        ["tokSsn1"]
    );
    assert_eq!(node.cli(&["search", "-tag:cards -tag:payroll", "--json"], "").json()["total"], 1);
    node.cli(&["search", "tag:a AND"], "").fails_with("at position 9: expected a term");

    assert!(node.cli(&["status"], "").ok().contains("index position    2"));
    assert_eq!(node.cli(&["status", "--json"], "").json()["log_position"], 2);
    node.cli(&["status", "--api-key", "wrong"], "")
        .fails_with("API key is missing, unknown or revoked");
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
    assert_eq!(
        (outcome.succeeded, outcome.stdout.as_str()),
        (false, "2 applied, 0 duplicates, 4 refused\n")
    );
    let causes = [
        "line 2: token.data.number: fails the Luhn",
        "line 3: not valid JSON",
        "line 5: not valid JSON",
        "line 6: token_id: no token",
    ];
    assert!(
        outcome.stderr.lines().zip(causes).all(|(line, cause)| line.starts_with(cause)),
        "{}",
        outcome.stderr
    );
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
    node.cli(&["publish", "-"], utf16(text("unmarked"))).ok();
    node.cli(&["publish", "-"], &latin).ok();
    for id in ["bom", "marked", "unmarked", "latin"] {
        assert_eq!(node.admin.token(id)["data"], "Zoë");
    }
    node.cli(&["publish", "-"], text("cut").trim_end_matches(']')).fails_with("cut short");

    let many: Vec<_> = (0..2_500).map(|n| created(&format!("n{n}"), json!({"data": n}))).collect();
    assert_eq!(
        node.cli(&["publish", "-", "--json"], json!(many).to_string()).json()["applied"],
        2_500
    );
    assert_eq!(node.admin.find("")[0], "n2499");
}

#[test]
fn publish_keeps_the_order_of_batches_that_it_sends_ahead() {
    let node = Node::embedded();
    // Each batch updates the tokens of the one before, and a bad line makes the fourth go twice.
    let line = |n: usize| {
        let token = json!({"data": n, "metadata": {"line": n.to_string()}});
        let mut event = match n % 2 == 1 && n > 1_000 {
            _ if n == 3_999 => event("token.archived", "nobody"),
            true => {
                json!({"type": "token.updated", "token_id": format!("t{}", n - 1_001), "token": token})
            }
            false => created(&format!("t{n}"), token),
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
fn a_first_start_makes_its_keys_and_shows_the_admins_once() {
    let dir = tempfile::tempdir().unwrap();
    let mut serve = command(&["serve", "--listen", "127.0.0.1:0", "--data-dir"]);
    let mut process =
        serve.arg(dir.path()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(process.stderr.take().unwrap()).lines().map(Result::unwrap);
    let log: Vec<_> = lines.take(3).collect();
    let address = serde_json::from_str::<serde_json::Value>(&log[2]).unwrap()["address"]
        .as_str()
        .unwrap()
        .to_owned();
    let mut shown = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
    let key =
        shown.find_map(|line| Some(line.split_once("TOKENVAULT_API_KEY=")?.1.to_owned())).unwrap();
    let own = Http::new(&format!("http://{address}")).key(&key).get("/applications/key");
    process.kill().and_then(|()| process.wait()).unwrap();

    assert_eq!(own.ok()["name"], "admin");
    assert!(
        log[0].contains("WARN") && log[0].contains("master key") && !log.concat().contains(&key),
        "{log:?}"
    );
    assert_eq!(
        dir.path().join("master.key").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
}

#[test]
fn serve_refuses_bad_settings_with_the_remedy() {
    let dir = tempfile::tempdir().unwrap();
    let serve = |flags: &[&str]| {
        run(
            command(&["serve", "--listen", "127.0.0.1:0", "--data-dir"])
                .arg(dir.path())
                .args(flags),
            "",
        )
    };
    serve(&["--nats", "nats://127.0.0.1:1"]).fails_with("tokenvault keys generate");
    serve(&["--master-key", "c2hvcnQ="]).fails_with("32 bytes in base64");
    serve(&["--bootstrap-key", "short"]).fails_with("10 or more");
    serve(&["--vault", "a.b"]).fails_with("--vault must be");
    let key = run(&mut command(&["keys", "generate"]), "").ok();
    let refused = serve(&["--master-key", key.trim(), "--nats", "nats://user:hunter2@127.0.0.1:1"]);
    assert!(!refused.stderr.contains("hunter2"));
    refused.fails_with("cannot connect to NATS");
}

#[test]
fn tenant_and_app_manage_rights_and_keys() {
    let node = Node::embedded();
    let tenant =
        node.cli(&["tenant", "create", "acme", "deduplicate_tokens=true", "--json"], "").json();
    assert_eq!(tenant["settings"]["deduplicate_tokens"], true);
    assert!(
        node.cli(&["tenant", "set", "acme", "token_generation=PRESERVE_6_4"], "")
            .ok()
            .contains("PRESERVE_6_4")
    );
    node.cli(&["tenant", "set", "acme", "colour=red"], "")
        .fails_with("settings.colour: is not a known field");
    assert_eq!(
        each(&node.cli(&["tenant", "list", "--json"], "").json()["tenants"], "name"),
        ["default", "acme"]
    );
    node.cli(
        &["tenant", "create", "other", "--api-key", tenant["admin_key"].as_str().unwrap()],
        "",
    )
    .fails_with("vault:operate");

    node.admin
        .publish(json!([created("visa", card(VISA, 1, 2031)), created("ssn", ssn("123-45-6789"))]))
        .ok();
    let app = node
        .cli(
            &["app", "create", "support", "--rule", "/pci/=mask=token:read,token:search", "--json"],
            "",
        )
        .json();
    let with_key = |reply: &serde_json::Value| node.admin.key(reply["key"].as_str().unwrap());
    let (first, second) =
        (with_key(&app), with_key(&node.cli(&["app", "add-key", "support", "--json"], "").json()));
    assert_eq!(
        (first.find(""), second.find("")),
        (vec!["visa".to_owned()], vec!["visa".to_owned()])
    );
    node.cli(&["app", "update", "support", "--permission", "token:search"], "").ok();
    assert_eq!(first.find(""), ["ssn", "visa"]);
    node.cli(&["app", "revoke-key", "support", app["keys"][0]["id"].as_str().unwrap()], "").ok();
    let status = |client: &Http| client.get("/vault/v1/status").status;
    assert_eq!((status(&first), status(&second)), (401, 200));
    let third = with_key(&node.cli(&["app", "rotate", "support", "--json"], "").json());
    assert_eq!((status(&second), status(&third)), (401, 200));
    assert!(
        node.cli(&["app", "list"], "").ok().contains("support")
            && node.cli(&["app", "show", "support"], "").ok().contains("token:search")
    );
    node.cli(&["app", "delete", "support"], "").ok();
    assert_eq!(status(&third), 401);
    node.cli(&["app", "delete", "admin"], "").fails_with("cannot delete itself");
}
