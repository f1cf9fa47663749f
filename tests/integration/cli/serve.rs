//! The commands that start a node: `serve` and `demo`.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::support::*;

fn serve_in(home: &Path) -> Command {
    let mut serve = command(&["serve", "--listen", "127.0.0.1:0", "--data-dir"]);
    serve.arg(home.join("data")).env("HOME", home);
    serve
}

#[test]
fn demo_shows_a_search_through_each_api() {
    let shown = run(&mut command(&["demo", "--once", "--listen", "127.0.0.1:0"]), "").ok();
    for part in [
        "/vault/v1/search\n",
        ", XXXXXXXXXXXX",
        "/tokens/search\n  1 found: tokSsn1, 123-45-6789\n",
        "/query/tokens\n  1 found: tokSsn1, payroll\n",
        "/tokenSearch\n  1 found: tokVisa, 411111xxxxxx1111\n",
    ] {
        assert!(shown.contains(part), "no {part} in {shown}");
    }
    assert!(shown.lines().count() <= 15, "{shown}");
}

#[test]
fn health_says_whether_the_node_on_this_machine_is_ready() {
    let mut node = Node::embedded();
    let address = node.admin.address().to_owned();
    let health = || run(&mut command(&["health", "--listen", &address]), "");
    assert_eq!(health().ok(), "ready\n");
    node.stop();
    health().fails_with("does not answer");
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
    let mut keys = dir.path().join(".config/tokenvault").read_dir().unwrap();
    let permissions = keys.next().unwrap().unwrap().metadata().unwrap().permissions();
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
