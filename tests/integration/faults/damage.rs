//! Damage to files. A store may never recover from it, so that is the last fault of a vault's life.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rand::prelude::*;
use serde_json::json;

use super::client::Client;
use super::rig::Rig;
use crate::support::*;

/// A node that is unavailable for longer than an election takes has refused.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    Whole,
    Refused,
}

/// Cuts one of the files short, or flips a bit in it, and says what it did.
pub fn damage_one_of(files: &[PathBuf], random: &mut StdRng) -> Option<String> {
    let length = |path: &Path| fs::metadata(path).map_or(0, |found| found.len());
    let path = files.iter().filter(|path| length(path) > 0).choose(random)?;
    let file = File::options().read(true).write(true).open(path).ok()?;
    let (at, mut byte) = (random.random_range(0..length(path).max(1)), [0]);
    if random.random() {
        return file.set_len(at).ok().map(|()| format!("cut {} at {at}", path.display()));
    }
    file.read_exact_at(&mut byte, at).ok()?;
    file.write_all_at(&[byte[0] ^ 1 << random.random_range(0..8)], at).ok()?;
    Some(format!("flipped {} at {at}", path.display()))
}

/// Panics if a node or a backup gives a part of the tokens as the whole.
pub fn damage_store(rig: &mut Rig, clients: &mut [Client], random: &mut StdRng) -> Ending {
    let position = rig.fence().parse().unwrap();
    wait_until("the high-water mark", || rig.nodes.iter().any(|node| node.marked() >= position));
    let sound = rig.whole_backup(0);
    let done = if rig.servers.is_empty() { in_sqlite(rig, random) } else { in_nats(rig, random) };

    let mut fresh = rig.third_node();
    let mut is_whole = true;
    for node in rig.nodes.iter_mut().chain([&mut fresh]) {
        let is_up = !node.has_exited() || starts(node);
        let (admin, deadline) = (&node.admin, Instant::now() + PATIENCE);
        let ask = |method: &str, path: &str, body: String| loop {
            let reply = admin.try_send(method, path, body.clone()).ok()?;
            match reply.status {
                503 if Instant::now() < deadline => std::thread::sleep(Duration::from_millis(100)),
                500.. => return None,
                _ => return Some(reply.ok()),
            }
        };
        let mut agrees = |client: &mut Client| client.model.compare_by(&ask).is_some();
        is_whole &= is_up && clients.iter_mut().all(&mut agrees);
    }
    let ending = match rig.backup(0) {
        Ok(saved) => {
            assert!(saved.log.starts_with(&sound.log), "{done}, and a backup lacks commits");
            assert!(
                saved.audit.starts_with(&sound.audit),
                "{done}, and a backup lacks audit entries"
            );
            if is_whole { Ending::Whole } else { Ending::Refused }
        }
        Err(cause) => {
            assert!(cause.starts_with("error: "), "{cause}");
            println!("{}: backup gave {}", rig.name(), cause.trim());
            Ending::Refused
        }
    };
    println!("{}: {done}: {ending:?}", rig.name());
    ending
}

fn in_sqlite(rig: &mut Rig, random: &mut StdRng) -> String {
    (0..2).for_each(|at| rig.kill(at));
    let mut files = files_holding(&rig.nodes[0].path("data"), b"");
    files.retain(|file| file.to_str().unwrap().contains(".sqlite"));
    damage_one_of(&files, random).unwrap()
}

fn in_nats(rig: &mut Rig, random: &mut StdRng) -> String {
    let at = random.random_range(0..rig.servers.len());
    let server = &mut rig.servers[at];
    // A server that was stopped remembers what it should hold, and one that was killed may not.
    if random.random() {
        server.stop()
    } else {
        server.kill()
    }
    let parts = *[["tokenvault_log", "/msgs"], [".blk", ""], ["", ""]].choose(random).unwrap();
    let mut files = files_holding(&server.dir().join("jetstream"), b"");
    files.retain(|file| parts.iter().all(|part| file.to_str().unwrap().contains(part)));
    let done = damage_one_of(&files, random).unwrap();
    server.restart();
    if rig.servers.len() > 1 {
        // A follower's files are not read, so the damaged server is asked to lead.
        let (bus, name) = (Bus::connect(&rig.servers[at].url), format!("nats{at}"));
        let body = json!({"placement": {"preferred": name}});
        let deadline = Instant::now() + PATIENCE;
        while bus.log_leader() != Some(at) && Instant::now() < deadline {
            bus.ask(
                &format!("STREAM.LEADER.STEPDOWN.{}", bus.log_stream().unwrap_or_default()),
                &body,
            );
            std::thread::sleep(Duration::from_millis(500));
        }
    }
    done
}

fn starts(node: &mut Node) -> bool {
    // Waiting for ever for a store is a way to refuse too, and `try_start` gives up by panicking.
    match catch_unwind(AssertUnwindSafe(|| node.try_start())) {
        Ok(Err(log)) => {
            let last = log.lines().last().unwrap_or_default();
            assert!(last.starts_with("error: ") && !log.contains("panicked"), "{log}");
            println!("a node gave {last}");
            false
        }
        started => started.is_ok(),
    }
}
