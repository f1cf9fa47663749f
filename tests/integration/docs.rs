//! Runs the `sh` blocks of the README and of the guides as a reader would, and follows their links.
//!
//! A block that needs the reader's own files or hosts is marked `text` instead.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::*;

fn readme() -> PathBuf {
    Path::new(ROOT).join("README.md")
}

fn guides() -> impl Iterator<Item = PathBuf> {
    let paths =
        fs::read_dir(Path::new(ROOT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|ending| ending == "md"))
}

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
    let script = commands(&readme()).replace("4222", &ports[0]).replace("8420", &ports[1]);
    let folder = tempfile::tempdir().unwrap();
    let mut bash = shell(&script, folder.path());
    bash.env("TOKENVAULT_URL", format!("http://127.0.0.1:{}", ports[1]));
    let printed = run(&mut bash, "").ok();
    assert_eq!(
        ["tokSsn1", "tokOrder1001"].map(|id| printed.matches(id).count()),
        [1, 3],
        "{printed}"
    );
}

#[test]
fn every_guides_commands_succeed() {
    let mut pages_run = 0;
    for page in guides() {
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
        let mut bash = shell(&script, &node.path(""));
        bash.envs(settings.map(|(name, value)| (format!("TOKENVAULT_{name}"), value)));
        let outcome = run(&mut bash, "");
        assert!(outcome.succeeded, "{}: {}", page.display(), outcome.stderr);
        pages_run += 1;
    }
    assert!(pages_run >= 8, "{pages_run}");
}

#[test]
fn every_link_leads_somewhere() {
    for page in guides().chain([readme()]) {
        let text = fs::read_to_string(&page).unwrap();
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("http")) {
            assert!(leads_somewhere(&page, link), "{}: {link}", page.display());
        }
    }
}

fn leads_somewhere(page: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
    if anchor.is_empty() {
        return target.exists();
    }
    let text = fs::read_to_string(target).unwrap_or_default();
    text.lines().filter_map(anchor_of).any(|found| found == anchor)
}

/// `None` if the line is no heading.
fn anchor_of(line: &str) -> Option<String> {
    let heading = line.strip_prefix('#')?.trim_start_matches(['#', ' ']);
    Some(heading.to_lowercase().replace(' ', "-").replace([',', '\'', '`'], ""))
}
