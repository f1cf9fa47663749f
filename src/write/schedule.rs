//! Which of the waiting jobs go into the next commit. Each tenant gets a share, so none can crowd out another.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::Transaction;
use super::job::Job;
use crate::domain::TenantOrdinal;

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

/// The jobs that are decided for one commit.
pub struct Round<'a> {
    pub transaction: Transaction<'a>,
    pub decided: usize,
    shares: HashMap<Option<TenantOrdinal>, Share>,
}

impl<'a> Round<'a> {
    pub fn new(transaction: Transaction<'a>) -> Self {
        Self { transaction, decided: 0, shares: HashMap::default() }
    }

    /// Its jobs follow the first `earlier` ones. Those that it now decides move up behind them.
    pub fn decide(&mut self, jobs: &mut VecDeque<Box<dyn Job>>, earlier: usize) {
        let (transaction, mut waiting) = (&mut self.transaction, Vec::new());
        for mut job in jobs.split_off(earlier + self.decided) {
            let share = self.shares.entry(job.tenant()).or_default();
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
                self.decided += 1;
            }
        }
        waiting.sort_by_key(|job| self.shares[&job.tenant()].is_served);
        jobs.extend(waiting);
    }
}
