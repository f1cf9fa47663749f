//! Runs the `sh` blocks of the README and of the manual as a reader would, and follows their links.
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

fn pages() -> impl Iterator<Item = PathBuf> {
    let folders = ["docs", "docs/guides", "docs/reference", "docs/operating"].into_iter();
    let entries = folders.flat_map(|folder| fs::read_dir(Path::new(ROOT).join(folder)).unwrap());
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|ending| ending == "md"))
}

/// Gives a script's own servers free ports.
fn on_free_ports(script: &str, ports: &[&str]) -> (String, Vec<String>) {
    let sockets: Vec<_> = ports.iter().map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
    let free: Vec<_> =
        sockets.iter().map(|it| it.local_addr().unwrap().port().to_string()).collect();
    let any = regex::Regex::new(&format!(r"\b({})\b", ports.join("|"))).unwrap();
    let place = |found: &regex::Captures| {
        free[ports.iter().position(|it| *it == &found[0]).unwrap()].clone()
    };
    (any.replace_all(script, place).into_owned(), free)
}

fn commands(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect()
}

/// In a scratch folder that has the repository's samples. Any command that fails, fails the script.
fn shell(script: &str, folder: &Path) -> Command {
    for shared in ["docs", "docker", "examples"] {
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
    let (script, ports) = on_free_ports(&commands(&readme()), &["4222", "8420"]);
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
fn every_pages_commands_succeed_and_print_what_a_guide_says() {
    let mut pages_run = 0;
    for page in pages() {
        let (script, _) = on_free_ports(&commands(&page), &["4222", "8421", "8443"]);
        let is_guide = page.parent().unwrap().ends_with("guides");
        assert!(!is_guide || !script.is_empty(), "{} runs nothing", page.display());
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
        let printed = outcome.stdout + &outcome.stderr;
        let promised = script.lines().filter_map(|line| line.split_once("# prints "));
        for (_, text) in promised {
            assert!(printed.contains(text), "{}: no {text} in {printed}", page.display());
        }
        pages_run += 1;
    }
    assert!(pages_run >= 16, "{pages_run}");
}

#[test]
fn every_link_leads_somewhere() {
    for page in pages().chain([readme(), Path::new(ROOT).join("CHANGELOG.md")]) {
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
