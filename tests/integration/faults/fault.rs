//! The faults. Each is over when `strike` returns, though elections and timeouts may go on.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::prelude::*;

use super::rig::Rig;
use crate::support::*;

/// How long a fault waits for the moment at which it aims.
const AIM_FOR: Duration = Duration::from_secs(2);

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
}

use Fault::*;

impl Fault {
    pub fn needs_nats(self) -> bool {
        matches!(
            self,
            KillFollower | KillLeader | PauseFollower | PauseLeader | Cut | Delay | DropAck
        )
    }

    /// A fault that stops all writes for seconds is rarer, or the rest would find an idle vault.
    pub fn weight(self) -> u32 {
        match self {
            KillFollower | KillLeader | PauseLeader => 1,
            PauseFollower | KillInRotation | KillInErasure | DropAck | Cut => 3,
            _ => 8,
        }
    }

    /// Says whether it landed: a kill can come too late for the work at which it aims.
    pub fn strike(self, rig: &mut Rig, random: &mut StdRng) -> bool {
        let (at, share) = (random.random_range(0..2), random.random::<f64>());
        let moment = Duration::from_millis(400).mul_f64(share);
        let follower = |rig: &Rig| (rig.leader() + 1 + at) % 3;
        match self {
            KillNode => {
                rig.kill(at);
                rig.start(at);
            }
            PauseNode => pause(rig.nodes[at].pid().unwrap(), moment),
            KillInFlush => return kill_during(rig, at, "flush"),
            KillInMerge => return kill_during(rig, at, "merge"),
            KillInErasure => return kill_during(rig, at, "erasure"),
            KillInRebuild => return kill_in_rebuild(rig, at, moment),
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
        }
        true
    }
}

fn pause(pid: u32, time: Duration) {
    signal(pid, "STOP");
    sleep(time);
    signal(pid, "CONT");
}

fn aim(mut is_time: impl FnMut() -> bool) -> bool {
    let deadline = Instant::now() + AIM_FOR;
    while Instant::now() < deadline {
        if is_time() {
            return true;
        }
        sleep(Duration::from_micros(300));
    }
    false
}

fn drop_ack(rig: &Rig, at: usize) -> bool {
    let proxies = &rig.proxies[at];
    proxies.iter().for_each(|proxy| proxy.cut_at_reply_holding(br#"{"stream":"tokenvault_log""#));
    let has_landed = aim(|| proxies.iter().any(|proxy| !proxy.is_armed()));
    proxies.iter().for_each(Proxy::disarm);
    // The node must outlive its timeout, or it never has to settle the commit's fate.
    rig.nodes[at].admin.publish(event("token.deleted", "never-created"));
    has_landed
}

/// Follows the node's debug log, which says when such work begins and ends.
fn kill_during(rig: &mut Rig, at: usize, work: &str) -> bool {
    let [began, ended] = ["began", "ended"].map(|verb| format!("{work} {verb}"));
    let is_under_way = |log: &str| log.rfind(&began) > log.rfind(&ended);
    let (mut file, mut tail) = (File::open(rig.nodes[at].path("log")).unwrap(), String::new());
    file.seek(SeekFrom::End(0)).unwrap();
    aim(|| file.read_to_string(&mut tail).unwrap() > 0 && is_under_way(&tail));
    rig.kill(at);
    let has_landed = is_under_way(&rig.nodes[at].log());
    rig.start(at);
    has_landed
}

fn kill_in_rebuild(rig: &mut Rig, at: usize, moment: Duration) -> bool {
    let rebuilds = |rig: &Rig| rig.nodes[at].log().matches("the rebuilt index is in use").count();
    let before = rebuilds(rig);
    let has_begun = rig.nodes[at].admin.send("POST", "/vault/v1/rebuild", "").status == 202;
    sleep(moment);
    rig.kill(at);
    let has_landed = has_begun && rebuilds(rig) == before;
    rig.start(at);
    has_landed
}

/// Kills the command and a node, then finishes the rotation and destroys the old key.
fn kill_in_rotation(rig: &mut Rig, at: usize, share: f64) -> bool {
    let rotate = |rig: &Rig| rig.run_tool(0, &["keys", "rotate"]);
    // One with nothing to do shows how long the command takes to reach the keys.
    let start = Instant::now();
    rotate(rig);
    let lead = start.elapsed().min(AIM_FOR);

    let new = new_master_key();
    rig.give_keys(&format!("{new}\n{}", rig.master_key));
    let mut tool = rig.nodes[0].tool_command(&["keys", "rotate"]);
    let mut tool = tool.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    sleep(lead.mul_f64(0.7 + share));
    tool.kill().unwrap();
    rig.kill(at);
    let has_landed = !tool.wait().unwrap().success();
    rig.start(at);
    rotate(rig);
    rig.give_keys(&new);
    rig.master_key = new;
    has_landed
}
