//! Runs the `sh` blocks of the README and of the guides, as a reader would.
//!
//! A block that needs the reader's own files or hosts is marked `text` instead.

use std::fs;
use std::net::TcpListener;
use std::path::Path;
use std::process::Command;

use crate::support::*;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn commands(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect()
}

/// In a scratch folder that has the repository's samples. Any command that fails, fails the script.
fn shell(script: &str, folder: &Path) -> Command {
    for shared in ["docs", "docker"] {
        std::os::unix::fs::symlink(Path::new(ROOT).join(shared), folder.join(shared)).unwrap();
    }
    let tools = [Path::new(env!("CARGO_BIN_EXE_tokenvault")), NatsServer::binary()]
        .map(|tool| tool.parent().unwrap().display().to_string());
    let prelude = "set -euo pipefail; trap 'for job in $(jobs -p); do kill $job; done; wait' EXIT
        curl() { command curl --fail --silent --show-error \"$@\"; }\n";
    let mut bash = Command::new("bash");
    bash.args(["-c", &format!("{prelude}{script}")]).current_dir(folder).env_clear();
    bash.env("PATH", format!("{}:{}", tools.join(":"), std::env::var("PATH").unwrap()));
    bash
}

#[test]
fn the_readme_serves_publishes_and_finds_one_card_three_ways() {
    let ports = [(); 2]
        .map(|()| TcpListener::bind("127.0.0.1:0").unwrap())
        .map(|socket| socket.local_addr().unwrap().port().to_string());
    let script = commands(&Path::new(ROOT).join("README.md"))
        .replace("4222", &ports[0])
        .replace("8420", &ports[1]);
    let folder = tempfile::tempdir().unwrap();
    let printed = run(
        shell(&script, folder.path())
            .env("TOKENVAULT_URL", format!("http://127.0.0.1:{}", ports[1])),
        "",
    )
    .ok();
    assert_eq!(
        (printed.matches("tokSsn1").count(), printed.matches("tokOrder1001").count()),
        (1, 3),
        "{printed}"
    );
}

#[test]
fn every_guides_commands_succeed_and_its_links_lead_somewhere() {
    let pages =
        fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut pages_run = 0;
    for page in pages.filter(|path| path.extension().is_some_and(|ending| ending == "md")) {
        check_links(&page);
        let script = commands(&page);
        if script.is_empty() {
            continue;
        }
        let node = Node::embedded();
        let script = format!(
            "tokenvault publish docs/sample-events.ndjson\n{}",
            script.replace("http://127.0.0.1:8420", &node.admin.url)
        );
        let settings = [
            ("URL", node.admin.url.as_str()),
            ("API_KEY", ADMIN_KEY),
            ("MASTER_KEY", MASTER_KEY),
            ("DATA_DIR", "data"),
        ];
        let outcome = run(
            shell(&script, &node.path(""))
                .envs(settings.map(|(name, value)| (format!("TOKENVAULT_{name}"), value))),
            "",
        );
        assert!(outcome.succeeded, "{}: {}", page.display(), outcome.stderr);
        pages_run += 1;
    }
    check_links(&Path::new(ROOT).join("README.md"));
    assert!(pages_run >= 8, "{pages_run}");
}

fn check_links(page: &Path) {
    let text = fs::read_to_string(page).unwrap();
    for link in text
        .split("](")
        .skip(1)
        .filter_map(|rest| rest.split(')').next())
        .filter(|link| !link.starts_with("http"))
    {
        let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
        let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
        let is_heading = |line: &str| {
            line.starts_with('#')
                && line
                    .trim_start_matches(['#', ' '])
                    .to_lowercase()
                    .replace(' ', "-")
                    .replace([',', '\'', '`'], "")
                    == anchor
        };
        let leads_somewhere = if anchor.is_empty() {
            target.exists()
        } else {
            fs::read_to_string(target).is_ok_and(|text| text.lines().any(is_heading))
        };
        assert!(leads_somewhere, "{}: {link}", page.display());
    }
}
