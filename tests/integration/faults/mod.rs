//! Clients write through two nodes while faults strike, and the vault must then equal their model.
//!
//! `FAULTS` and `FAULT_SEED` set a run's length and its choices. The timing is the machine's.

mod client;
mod fault;
mod model;
mod rig;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use itertools::Itertools;
use rand::prelude::*;
use strum::VariantArray;

use crate::support::*;
use client::Client;
use fault::Fault;
use rig::Rig;

const CLIENTS: u64 = 4;
/// A later delete would hide a wrong history, so the vault is compared after this many faults.
const ROUND_FAULTS: usize = 50;

#[test]
fn a_cluster_loses_nothing() {
    withstand(Rig::cluster(), Fault::VARIANTS);
}

#[test]
fn the_embedded_log_loses_nothing() {
    let kinds = Fault::VARIANTS.iter().copied().filter(|kind| !kind.needs_nats());
    withstand(Rig::embedded(), &kinds.collect_vec());
}

fn withstand(mut rig: Rig, kinds: &[Fault]) {
    let seed = setting("FAULT_SEED").unwrap_or(1);
    let mut random = StdRng::seed_from_u64(seed);
    // Every kind strikes once, and then they are drawn by weight.
    let mut plan = kinds.to_vec();
    plan.shuffle(&mut random);
    plan.resize_with(setting("FAULTS").map_or(kinds.len(), |count| count as usize), || {
        *kinds.choose_weighted(&mut random, |kind| kind.weight()).unwrap()
    });
    let mut clients: Vec<_> = (0..CLIENTS).map(|n| Client::new(n, random.random())).collect();
    let mut tally = BTreeMap::<Fault, (u32, u32)>::new();
    for (number, round) in plan.chunks(ROUND_FAULTS).enumerate() {
        let (doors, is_over) = (rig.doors.clone(), AtomicBool::new(false));
        std::thread::scope(|scope| {
            let _over = SetOnDrop(&is_over);
            let threads: Vec<_> = clients
                .iter_mut()
                .map(|client| scope.spawn(|| client.work(&doors, &is_over)))
                .collect();
            for &fault in round {
                let before = doors.acknowledged();
                wait_until("writes to resume", || {
                    rig.assert_running();
                    assert!(threads.iter().all(|thread| !thread.is_finished()), "a client failed");
                    doors.acknowledged() >= before + 3
                });
                let (struck, landed) = tally.entry(fault).or_default();
                *struck += 1;
                *landed += u32::from(fault.strike(&mut rig, &mut random));
            }
        });
        compare(&mut rig, &mut clients);
        let faults = number * ROUND_FAULTS + round.len();
        println!("{}: {faults} faults, {} batches", rig.name(), doors.acknowledged());
    }

    // What a node answers from memory, it must answer from its files, and from the log alone.
    for at in 0..2 {
        rig.kill(at);
        rig.run_tool(at, &["verify"]);
    }
    rig.nodes[1].remove_index();
    (0..2).for_each(|at| rig.start(at));
    compare(&mut rig, &mut clients);
    println!("{}, seed {seed}: (struck, landed) {tally:?}", rig.name());
    clients.iter().for_each(|client| println!("{}: {:?}", rig.name(), client.counts));
}

fn compare(rig: &mut Rig, clients: &mut [Client]) {
    // An append that was given up on can land only until another one does.
    let position = rig.fence();
    for node in &rig.nodes {
        let admin = node.admin.header("vault-min-position", &position);
        clients.iter_mut().for_each(|client| client.model.compare(&admin));
        wait_until("every erasure", || admin.get("/vault/v1/status").json["erasures_pending"] == 0);
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a whole number"))
}

/// Ends the clients even if the test panics.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
