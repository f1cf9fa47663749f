//! Which of the waiting jobs go into the next commit. Each tenant gets a share, so none can crowd out another.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::Transaction;
use super::job::Job;
use crate::domain::Ordinal;

/// More would add latency and no speed.
const SHARE_BYTES: usize = 512 << 10;
const SHARE_TIME: Duration = Duration::from_millis(25);

#[derive(Default)]
struct Share {
    bytes: usize,
    time: Duration,
    is_served: bool,
    /// Its next job did not fit, and those behind that one must not overtake it.
    is_blocked: bool,
}

/// Moves the jobs that it decides to the front, and says how many they are.
pub fn decide_group(jobs: &mut VecDeque<Box<dyn Job>>, transaction: &mut Transaction<'_>) -> usize {
    let (mut shares, mut waiting) = (HashMap::<Option<Ordinal>, Share>::default(), Vec::new());
    for mut job in std::mem::take(jobs) {
        let share = shares.entry(job.tenant()).or_default();
        if share.is_blocked || share.bytes >= SHARE_BYTES || share.time >= SHARE_TIME {
            waiting.push(job);
            continue;
        }
        let (savepoint, bytes, started) =
            (transaction.savepoint(), transaction.bytes(), Instant::now());
        let is_kept = job.decide(transaction);
        // What did not fit beside the others may fit a message of its own.
        share.is_blocked = transaction.take_overflow() && bytes > 0;
        if share.is_blocked || !is_kept {
            transaction.roll_back(savepoint);
        }
        share.bytes += transaction.bytes() - bytes;
        share.time += started.elapsed();
        if share.is_blocked {
            waiting.push(job);
        } else {
            share.is_served = true;
            jobs.push_back(job);
        }
    }
    let decided = jobs.len();
    waiting.sort_by_key(|job| shares[&job.tenant()].is_served);
    jobs.extend(waiting);
    decided
}
