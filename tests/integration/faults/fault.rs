//! The faults. Each is over when `strike` returns, though elections and timeouts may go on.

use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::prelude::*;
use serde_json::Value;

use super::damage::damage_one_of;
use super::rig::{Endpoints, Rig, is_outage};
use crate::faults::CALLS_PER_FAULT;
use crate::support::*;

/// How long a fault waits for the moment at which it aims.
const AIM_FOR: Duration = Duration::from_secs(2);
const TRIES_MAX: usize = 20;
/// Each is in every message that a consumer of that stream delivers.
const LOG_DELIVERY: &[u8] = b"$JS.ACK.tokenvault_log";
const AUDIT_DELIVERY: &[u8] = b"$JS.ACK.tokenvault_audit";

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::VariantArray)]
pub enum Fault {
    KillNode,
    PauseNode,
    KillInFlush,
    KillInMerge,
    KillInRebuild,
    KillInErasure,
    KillInRotation,
    KillFollower,
    KillLeader,
    PauseFollower,
    PauseLeader,
    Cut,
    Delay,
    DropAck,
    CutBackup,
    CutAuditRead,
    KillInBackup,
    KillAddedBackup,
    KillInCompaction,
    KillInRekey,
    DamageIndex,
    ShiftClock,
}

use Fault::*;

impl Fault {
    pub fn servers_needed(self) -> usize {
        match self {
            KillFollower | KillLeader | PauseFollower | PauseLeader => 3,
            Cut | Delay | DropAck | CutBackup | CutAuditRead => 1,
            _ => 0,
        }
    }

    /// A fault that stops all writes for seconds is rarer, or the rest would find an idle vault.
    pub fn weight(self) -> u32 {
        match self {
            KillFollower | KillLeader | PauseLeader => 1,
            PauseFollower | KillInRotation | KillInErasure | DropAck | Cut => 3,
            CutBackup | CutAuditRead | ShiftClock => 1,
            KillInBackup | KillAddedBackup | KillInCompaction | KillInRekey | DamageIndex => 3,
            _ => 8,
        }
    }

    pub fn strike(self, rig: &mut Rig, random: &mut StdRng) {
        assert!((0..TRIES_MAX).any(|_| self.try_strike(rig, random)), "{self:?} did not land");
    }

    /// Says whether it landed: an outage can keep the moment from coming.
    fn try_strike(self, rig: &mut Rig, random: &mut StdRng) -> bool {
        let (at, share) = (random.random_range(0..2), random.random::<f64>());
        let moment = Duration::from_millis(400).mul_f64(share);
        let follower = |rig: &Rig| (rig.leader() + 1 + at) % 3;
        match self {
            KillNode => {
                rig.kill(at);
                rig.start(at);
            }
            PauseNode => pause(rig.nodes[at].pid().unwrap(), moment),
            KillInFlush => return crash_in(rig, at, "flush", share),
            KillInMerge => return crash_in(rig, at, "merge", share),
            KillInErasure => return crash_in(rig, at, "erasure", share),
            KillInRebuild => return crash_in(rig, at, "rebuild", share),
            KillInRotation => return kill_in_rotation(rig, at, share),
            KillFollower | KillLeader => {
                let server = if self == KillLeader { rig.leader() } else { follower(rig) };
                rig.servers[server].kill();
                sleep(moment);
                rig.servers[server].restart();
            }
            PauseFollower => pause(rig.servers[follower(rig)].pid(), moment),
            // Up to 8 s, so that it sometimes wakes to find another leader.
            PauseLeader => pause(rig.servers[rig.leader()].pid(), moment * 20),
            Cut => rig.proxies[at].iter().for_each(Proxy::cut),
            Delay => {
                rig.proxies[at].iter().for_each(|proxy| proxy.delay(moment / 4));
                sleep(Duration::from_millis(300));
                rig.proxies[at].iter().for_each(|proxy| proxy.delay(Duration::ZERO));
            }
            DropAck => return drop_ack(rig, at),
            CutBackup => {
                return cut_backup(
                    rig,
                    at,
                    if share < 0.5 { LOG_DELIVERY } else { AUDIT_DELIVERY },
                );
            }
            CutAuditRead => return cut_audit_read(rig, at),
            KillInBackup => return kill_in_backup(rig, at, share),
            KillAddedBackup => return kill_added_backup(rig, at, share),
            KillInCompaction => return kill_in_compaction(rig, at, &["compact"], random),
            KillInRekey => return kill_in_rekey(rig, at, random),
            DamageIndex => return damage_index(rig, random),
            ShiftClock => {
                start_with_clock(rig, at, if share < 0.8 { 365 * clock::DAY } else { -3_600 })
            }
        }
        true
    }
}

/// For long enough that each kind of retention has its turn.
fn start_with_clock(rig: &mut Rig, at: usize, seconds: i64) {
    rig.kill(at);
    let link = rig.nodes[at].path("clock-shift");
    clock::shift(&link, seconds);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            sleep(Duration::from_millis(2_500));
            clock::shift(&link, 0);
        });
        rig.start_unseen(at);
    });
    rig.open(at);
}

fn pause(pid: u32, time: Duration) {
    signal(pid, "STOP");
    sleep(time);
    signal(pid, "CONT");
}

/// The clients keep writing meanwhile, since only that brings the moment about.
fn aim(endpoints: &Endpoints, mut is_time: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + AIM_FOR;
    while Instant::now() < deadline {
        endpoints.allow(2);
        if is_time() {
            return true;
        }
        sleep(Duration::from_micros(300));
    }
    false
}

fn drop_ack(rig: &Rig, at: usize) -> bool {
    let proxies = &rig.proxies[at];
    proxies.iter().for_each(|proxy| proxy.cut_at_reply_holding(br#"{"stream":"tokenvault_log"#));
    let has_landed = aim(&rig.endpoints, || proxies.iter().any(|proxy| !proxy.is_armed()));
    proxies.iter().for_each(Proxy::disarm);
    // The node must outlive its timeout, or it never has to settle the commit's fate.
    rig.nodes[at].admin.publish(event("token.deleted", "never-created"));
    has_landed
}

/// Runs `read` while the connection is cut at `mark`, and says whether it was.
fn cut_during<T>(rig: &Rig, at: usize, mark: &'static [u8], read: impl Fn() -> T) -> (T, bool) {
    let proxies = &rig.proxies[at];
    proxies.iter().for_each(|proxy| proxy.cut_at_reply_holding(mark));
    let outcome = read();
    let has_landed = proxies.iter().any(|proxy| !proxy.is_armed());
    proxies.iter().for_each(Proxy::disarm);
    (outcome, has_landed)
}

fn cut_backup(rig: &Rig, at: usize, mark: &'static [u8]) -> bool {
    // Just after a compaction, the log is too short to be read by a consumer.
    rig.endpoints.allow(20);
    let before = rig.whole_backup(at);
    let (outcome, has_landed) = cut_during(rig, at, mark, || rig.backup(at));
    match outcome {
        Ok(saved) => assert!(saved.continues(&before), "a backup is cut short"),
        Err(cause) => assert!(is_outage(&cause), "{cause}"),
    }
    has_landed
}

fn cut_audit_read(rig: &Rig, at: usize) -> bool {
    let before = eventually("the audit trail", || audit_trail(&rig.nodes[at].admin));
    let (trail, has_landed) =
        cut_during(rig, at, AUDIT_DELIVERY, || audit_trail(&rig.nodes[at].admin));
    assert!(trail.is_none_or(|trail| trail.starts_with(&before)), "the audit trail is cut short");
    has_landed
}

/// `None` if a page is refused.
fn audit_trail(admin: &Http) -> Option<Vec<Value>> {
    let (mut entries, mut cursor) = (Vec::new(), String::new());
    loop {
        let reply = admin.get(&format!("/vault/v1/audit?limit=1000{cursor}"));
        let mut page = Some(reply).filter(|reply| reply.status != 503)?.ok();
        entries.append(page["entries"].as_array_mut().unwrap());
        let Some(next) = page["next"].as_str() else { return Some(entries) };
        cursor = format!("&cursor={next}");
    }
}

fn kill_in_backup(rig: &mut Rig, at: usize, share: f64) -> bool {
    let start = Instant::now();
    let before = rig.whole_backup(at);
    let (lead, pid) = (start.elapsed().min(AIM_FOR), rig.nodes[at].pid().unwrap());
    rig.endpoints.close(at);
    let (saved, has_landed) = std::thread::scope(|scope| {
        let backup = scope.spawn(|| rig.whole_backup(at));
        sleep(lead.mul_f64(share));
        signal(pid, "KILL");
        let has_landed = !backup.is_finished();
        (backup.join().unwrap(), has_landed)
    });
    assert!(saved.continues(&before), "a backup is cut short");
    rig.nodes[at].kill();
    rig.start(at);
    has_landed
}

fn kill_added_backup(rig: &Rig, at: usize, share: f64) -> bool {
    rig.add_to_backup(at);
    let mut tool = rig.nodes[at].tool_command(&["backup", &rig.growing_backup()]);
    let status = tool.env("FAILPOINTS", failpoint("backup", share)).output().unwrap().status;
    rig.run_tool(at, &["verify", "--backup", &rig.growing_backup()]);
    status.code() == Some(CRASHED)
}

/// Ends the command at one of its steps. Then it mostly runs again, while the clients write and a node is killed.
fn kill_in_compaction(rig: &mut Rig, at: usize, command: &[&str], random: &mut StdRng) -> bool {
    let failpoint = format!("compaction={}*off->return", random.random_range(0..4 + command.len()));
    let mut tool = rig.nodes[at].tool_command(command);
    let status = tool.env("FAILPOINTS", failpoint).output().unwrap().status;
    if random.random_ratio(3, 4) {
        let mut tool = rig.nodes[at].tool_command(&["compact"]);
        let mut tool = tool.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        sleep(Duration::from_secs(2).mul_f64(random.random()));
        rig.kill(at);
        rig.start(at);
        while tool.try_wait().unwrap().is_none() {
            rig.endpoints.allow(2);
            sleep(Duration::from_millis(100));
        }
        let outcome = tool.wait_with_output().unwrap();
        let cause = String::from_utf8_lossy(&outcome.stderr);
        assert!(outcome.status.success() || is_outage(&cause), "{cause}");
    }
    status.code() == Some(CRASHED)
}

/// It ends with the old master key destroyed, and the growing backup at a new place.
fn kill_in_rekey(rig: &mut Rig, at: usize, random: &mut StdRng) -> bool {
    let new = new_master_key();
    rig.give_keys(&format!("{new}\n{}", rig.master_key));
    let has_landed = kill_in_compaction(rig, at, &["compact", "--rekey"], random);
    // An outage may have ended the command before it began the rekey, and a compaction may have finished that.
    wait_until("a rekey", || {
        rig.endpoints.allow(CALLS_PER_FAULT);
        let outcome = rig.nodes[at].tool(&["compact", "--rekey"]);
        let is_done = outcome.succeeded || outcome.stderr.contains("a rekey needs a new one");
        assert!(is_done || is_outage(&outcome.stderr), "{outcome:?}");
        is_done
    });
    rig.give_keys(&new);
    rig.master_key = new;
    let _ = std::fs::remove_dir_all(rig.growing_backup());
    has_landed
}

/// Under the running node, or while it is down.
fn damage_index(rig: &mut Rig, random: &mut StdRng) -> bool {
    let is_stopped = random.random();
    if is_stopped {
        rig.kill(1);
    }
    let done = damage_one_of(&files_holding(&rig.nodes[1].path("data/index"), b""), random);
    rig.has_damaged_index = true;
    if is_stopped {
        rig.start(1);
    }
    done.is_some()
}

/// Each such work passes its failpoint twice: before and after the step that makes it count.
fn failpoint(work: &str, share: f64) -> String {
    format!("{work}={}return", if share < 0.5 { "" } else { "1*off->" })
}

fn crash_in(rig: &mut Rig, at: usize, work: &str, share: f64) -> bool {
    rig.kill(at);
    rig.nodes[at].failpoints = failpoint(work, share);
    // The work may come with the start itself.
    let has_landed = match rig.nodes[at].try_start() {
        Err(log) if log.lines().last().is_some_and(is_outage) => false,
        Err(_) => rig.nodes[at].has_crashed(),
        Ok(()) => {
            if work == "rebuild" {
                let _ = rig.nodes[at].admin.try_send("POST", "/vault/v1/rebuild", "");
            }
            let (endpoints, node) = (rig.endpoints.clone(), &mut rig.nodes[at]);
            // A rebuild has the lowest priority, and a busy machine keeps it waiting.
            (0..20).any(|_| aim(&endpoints, || node.has_crashed()))
        }
    };
    if !has_landed {
        println!("{}: no crash in {work}: {:?}", rig.name(), rig.nodes[at].log().lines().last());
    }
    rig.nodes[at].kill();
    rig.start(at);
    has_landed
}

/// Ends the command and kills a node, then finishes the rotation and destroys the old key.
fn kill_in_rotation(rig: &mut Rig, at: usize, share: f64) -> bool {
    let new = new_master_key();
    rig.give_keys(&format!("{new}\n{}", rig.master_key));
    let mut tool = rig.nodes[0].tool_command(&["keys", "rotate"]);
    let status = tool.env("FAILPOINTS", failpoint("rotation", share)).output().unwrap().status;
    rig.kill(at);
    rig.start(at);
    rig.run_tool(0, &["keys", "rotate"]);
    rig.give_keys(&new);
    rig.master_key = new;
    status.code() == Some(CRASHED)
}
