//! The commands that start a node: `serve` and `demo`.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::*;

fn serve_in(data_dir: &Path) -> Command {
    let mut serve = command(&["serve", "--listen", "127.0.0.1:0", "--data-dir"]);
    serve.arg(data_dir);
    serve
}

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
        for part in ["curl", route, token] {
            assert!(example.contains(part), "no {part} in {example}");
        }
    }
}

#[test]
fn a_first_start_makes_its_keys_and_shows_the_admins_once() {
    let dir = tempfile::tempdir().unwrap();

    let mut process =
        serve_in(dir.path()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(process.stderr.take().unwrap()).lines().map(Result::unwrap);
    let log: Vec<_> = lines.take(3).collect();
    let ready: Value = log[2].parse().unwrap();
    let address = ready["address"].as_str().unwrap();
    let mut shown = BufReader::new(process.stdout.take().unwrap()).lines().map(Result::unwrap);
    let key =
        shown.find_map(|line| Some(line.split_once("TOKENVAULT_API_KEY=")?.1.to_owned())).unwrap();
    let own = Http::new(&format!("http://{address}")).key(&key).get("/applications/key");
    process.kill().and_then(|()| process.wait()).unwrap();

    assert_eq!(own.ok()["name"], "admin");
    assert!(log[0].contains("WARN") && log[0].contains("master key"), "{log:?}");
    assert!(!log.concat().contains(&key), "{log:?}");
    let permissions = dir.path().join("master.key").metadata().unwrap().permissions();
    assert_eq!(permissions.mode() & 0o777, 0o600);
}

#[test]
fn serve_refuses_bad_settings_with_the_remedy() {
    let dir = tempfile::tempdir().unwrap();
    let serve = |flags: &[&str]| run(serve_in(dir.path()).args(flags), "");
    let mut nats = NatsServer::start();
    nats.kill();
    serve(&["--nats", &nats.url]).fails_with("tokenvault keys generate");
    serve(&["--master-key", "c2hvcnQ="]).fails_with("32 bytes in base64");
    serve(&["--bootstrap-key", "short"]).fails_with("10 or more");
    serve(&["--vault", "a.b"]).fails_with("--vault must be");
    let url = format!("nats://user:hunter2@{}", nats.address());
    let refused = serve(&["--master-key", &new_master_key(), "--nats", &url]);
    assert!(!refused.stderr.contains("hunter2"));
    refused.fails_with("cannot connect to NATS");
}
