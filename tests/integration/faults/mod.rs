//! Clients write through two nodes while faults strike, and the vault must then equal their model.
//!
//! `FAULTS` and `FAULT_SEED` set a run's length and its choices. The timing is the machine's.
//! `FAULT_LIFE` is how many of them strike one vault, before damage to its store ends it.

mod client;
mod damage;
mod fault;
mod followers;
mod model;
mod restore;
mod rig;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use itertools::Itertools;
use rand::prelude::*;
use serde_json::json;
use strum::VariantArray;

use crate::support::*;
use client::{COUNTER, Client};
use damage::damage_store;
use fault::Fault;
use restore::OlderBackup;
use rig::Rig;

const CLIENTS: u64 = 4;
/// A later delete would hide a wrong history, so the vault is compared after this many faults.
const ROUND_FAULTS: usize = 50;
/// Without a limit, a slow machine would get a longer log to replay, and so grow slower still.
const CALLS_PER_FAULT: u64 = 12;
const LIFE_FAULTS: u64 = 100;

/// How often each fault landed.
type Tally = BTreeMap<Fault, u32>;

#[test]
fn a_cluster_loses_nothing() {
    withstand(Rig::cluster, |_| true);
}

#[test]
fn the_embedded_log_loses_nothing() {
    withstand(Rig::embedded, |kind| kind.servers_needed() == 0);
}

/// No replica hides damage here, so this is where it must be refused.
#[test]
fn one_server_loses_nothing_in_silence() {
    withstand(Rig::one_server, |kind| {
        matches!(
            kind,
            Fault::KillNode | Fault::KillInCompaction | Fault::KillInRekey | Fault::DamageIndex
        )
    });
}

fn withstand(new_rig: fn() -> Rig, is_wanted: fn(&Fault) -> bool) {
    let kinds = Fault::VARIANTS.iter().copied().filter(is_wanted).collect_vec();
    let seed = setting("FAULT_SEED").unwrap_or(1);
    let mut random = StdRng::seed_from_u64(seed);
    // Every kind strikes once, and then they are drawn by weight.
    let mut plan = kinds.clone();
    plan.shuffle(&mut random);
    plan.resize_with(setting("FAULTS").map_or(kinds.len(), |count| count as usize), || {
        *kinds.choose_weighted(&mut random, |kind| kind.weight()).unwrap()
    });
    let (mut tally, mut endings) = (Tally::new(), BTreeMap::<_, u32>::new());
    for life in plan.chunks(setting("FAULT_LIFE").unwrap_or(LIFE_FAULTS) as usize) {
        let mut rig = new_rig();
        let admin = &rig.nodes[0].admin;
        let counter = with(created(COUNTER, json!({"data": 0})), json!({"id": COUNTER}));
        patiently(|| admin.publish(counter.clone())).ok();
        let mut clients: Vec<_> =
            (0..CLIENTS).map(|n| Client::new(admin, n, random.random())).collect();
        // The keys from after a rekey refuse an older log.
        let (mut youth, mut age) = (Vec::new(), Vec::new());
        for (at, &fault) in life.iter().enumerate() {
            let is_young = 2 * at < life.len() || fault == Fault::KillInRekey;
            if is_young { &mut youth } else { &mut age }.push(fault);
        }
        youth.shuffle(&mut random);
        strike(&mut rig, &mut clients, &youth, &mut tally, &mut random);
        let older = OlderBackup::take(&mut rig, &clients);
        strike(&mut rig, &mut clients, &age, &mut tally, &mut random);
        older.restore_with_newest_keys(&mut rig, &mut clients);
        check_files(&mut rig, &mut clients);
        clients.iter().for_each(|client| println!("{}: {:?}", rig.name(), client.counts));
        let (tries, taken) = (rig.receiver.tries(), rig.receiver.taken().len());
        println!("{}: the receiver took {taken} of {tries} deliveries", rig.name());
        *endings.entry(damage_store(&mut rig, &mut clients, &mut random)).or_default() += 1;
        let faults: u32 = tally.values().sum();
        println!("{}, seed {seed}: {faults} faults {tally:?}", rig.name());
        println!("{}, seed {seed}: after damage to a store {endings:?}", rig.name());
    }
}

fn strike(
    rig: &mut Rig,
    clients: &mut [Client],
    plan: &[Fault],
    tally: &mut Tally,
    random: &mut StdRng,
) {
    for round in plan.chunks(ROUND_FAULTS) {
        let (endpoints, is_over) = (rig.endpoints.clone(), AtomicBool::new(false));
        let mut mirror = std::mem::take(&mut rig.mirror);
        std::thread::scope(|scope| {
            let _over = SetOnDrop(&is_over);
            scope.spawn(|| followers::follow(&mut mirror, &endpoints, &is_over));
            let threads: Vec<_> = clients
                .iter_mut()
                .map(|client| scope.spawn(|| client.work(&endpoints, &is_over)))
                .collect();
            for &fault in round {
                let before = endpoints.acknowledged();
                wait_until("writes to resume", || {
                    rig.assert_running();
                    endpoints.allow(2);
                    assert!(threads.iter().all(|thread| !thread.is_finished()), "a client failed");
                    endpoints.acknowledged() >= before + 3
                });
                *tally.entry(fault).or_default() += 1;
                endpoints.allow(CALLS_PER_FAULT);
                fault.strike(rig, random);
            }
        });
        rig.mirror = mirror;
        compare(rig, clients);
    }
}

/// What a node answers from memory, it must answer from its files, and from the log alone.
fn check_files(rig: &mut Rig, clients: &mut [Client]) {
    (0..2).for_each(|at| rig.kill(at));
    rig.run_tool(0, &["verify"]);
    if rig.has_damaged_index {
        // Damage that no read has met is still there.
        let outcome = rig.nodes[1].tool(&["verify"]);
        let is_explained = outcome.stderr.contains("the index") || rig::is_outage(&outcome.stderr);
        assert!(outcome.succeeded || is_explained, "{outcome:?}");
    } else {
        rig.run_tool(1, &["verify"]);
    }
    rig.nodes[1].remove_index();
    (0..2).for_each(|at| rig.start(at));
    compare(rig, clients);
}

fn compare(rig: &mut Rig, clients: &mut [Client]) {
    // An append that was given up on can land only until another one does.
    let position = rig.fence();
    for node in &rig.nodes {
        let admin = node.admin.header("vault-min-position", &position);
        clients.iter_mut().for_each(|client| client.model.compare(&admin));
        let counter = patiently(|| admin.get(&format!("/vault/v1/tokens/{COUNTER}"))).ok();
        assert_eq!(counter["data"], clients.iter().map(|it| it.counts.increments).sum::<u64>());
        wait_until("every erasure", || admin.get("/vault/v1/status").json["erasures_pending"] == 0);
        rig.mirror.assert_follows(&admin);
        followers::assert_missed_nothing(&rig.receiver, &admin);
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
