//! Decides when to flush, to merge and to backfill.
//!
//! Each has a thread, so a long merge never holds up writes.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Duration;

use super::{Generation, State};
use crate::backend::{background, crash_point};
use crate::domain::{Error, Result};
use crate::index::merge::merge;
use crate::index::snapshot::Part;
use crate::index::tiers::{self, Pace};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// Bounds what a restart after a crash replays.
const FLUSH_AFTER: Duration = Duration::from_secs(10);

/// After this long without a write, there is time to tidy up for the searches.
const QUIET_AFTER: Duration = Duration::from_secs(1);

/// Writes that fill the memory this often are a load.
const BULK_FLUSH_WITHIN: Duration = Duration::from_secs(3);

/// So many segments in memory slow a search enough to be worth an early flush.
const QUIET_FLUSH_PARTS_MIN: usize = 16;

impl Generation {
    pub fn start_workers(self: &Arc<Self>) -> Result<()> {
        let start = |name: &str, step: fn(&Self) -> Result<bool>| {
            let (generation, thread) = (Arc::clone(self), thread::Builder::new().name(name.into()));
            thread.spawn(move || generation.work(step)).map_err(Error::internal)
        };
        let flusher = start("index-flush", Self::flush_if_due)?;
        *self.workers.lock() = vec![flusher, start("index-merge", Self::merge_if_due)?];
        Ok(())
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        let _state = self.state.lock();
        self.changed.notify_all();
    }

    pub fn stop_and_wait(&self) {
        self.stop();
        for worker in self.workers.lock().drain(..) {
            // A panic has been logged, and the flush that follows does not depend on the worker.
            let _ = worker.join();
        }
    }

    fn work(&self, step: fn(&Self) -> Result<bool>) {
        background::lower_priority();
        while !self.is_stopping() {
            let outcome = self.store.folder.watch(|| match step(self) {
                // A merge that was cancelled has not failed.
                Err(_) if self.is_stopping() => Ok(false),
                outcome => outcome,
            });
            if let Err(cause) = &outcome
                && !self.is_stopping()
            {
                tracing::error!(%cause, "index maintenance failed and will be tried again");
                thread::sleep(LOOK_EVERY);
            }
            let mut state = self.state.lock();
            if outcome != Ok(true) && !self.is_stopping() {
                self.changed.wait_for(&mut state, LOOK_EVERY);
            }
        }
    }

    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    fn flush_if_due(&self) -> Result<bool> {
        let due = {
            let State { unsaved, last_write, may_be_outdated, .. } = &*self.state.lock();
            let current = self.current.load_full();
            let in_memory = || current.parts.iter().filter(|part| part.is_in_memory());
            let is_quiet = last_write.elapsed() > QUIET_AFTER;
            self.is_full(unsaved)
                || (is_quiet && in_memory().count() >= QUIET_FLUSH_PARTS_MIN)
                || unsaved.since.is_some_and(|since| since.elapsed() > FLUSH_AFTER)
                // Only segments on the disk are backfilled.
                || (*may_be_outdated && current.first_outdated(in_memory())?.is_some())
        };
        if due { self.flush().map(|()| true) } else { Ok(false) }
    }

    fn merge_if_due(&self) -> Result<bool> {
        self.store.sweep(&self.stopping)?;
        let (sources, pace) = {
            let state = self.state.lock();
            let is_replaying = self.is_replaying.load(Ordering::Relaxed);
            let pace = if is_replaying { Pace::Replay } else { state.pace() };
            (tiers::on_disk(&state.saved.parts, self.tuning.flush_events as u64, pace), pace)
        };
        let Some(sources) = sources else {
            return Ok(self.backfill_if_due()? || (pace == Pace::Quiet && self.ready_a_column()));
        };
        self.rewrite(&sources, Vec::new(), "merge").map(|()| true)
    }

    /// Else the first search by a range would wait for that.
    fn ready_a_column(&self) -> bool {
        let current = self.current.load_full();
        let on_disk = current.parts.iter().filter(|part| !part.is_in_memory());
        let unready = on_disk.flat_map(|part| &part.segment.columns).find(|it| !it.is_ready());
        unready.inspect(|column| column.make_ready()).is_some()
    }

    fn backfill_if_due(&self) -> Result<bool> {
        let (current, part) = {
            let (mut state, current) = (self.state.lock(), self.current.load_full());
            if !state.may_be_outdated {
                return Ok(false);
            }
            let Some(part) = current.first_outdated(&state.saved.parts)?.cloned() else {
                state.may_be_outdated = current.first_outdated(&current.parts)?.is_some();
                return Ok(false);
            };
            (current, part)
        };
        let terms = current.missing_terms(&part, &self.keys, &self.stopping)?;
        self.rewrite(&[part], terms, "backfill").map(|()| true)
    }

    /// Replaces `sources` with one segment, which also gets the terms of `added`.
    fn rewrite(&self, sources: &[Part], mut added: Vec<Part>, work: &str) -> Result<()> {
        added.extend_from_slice(sources);
        let deleted = Arc::clone(&self.current.load().deleted);
        let merged = merge(&added, &deleted, Some(self.store.new_handle()), &self.stopping)?;
        crash_point(work);
        self.install(&mut self.state.lock(), sources, &Arc::new(merged))?;
        crash_point(work);
        self.store.sync()
    }
}

impl State {
    fn pace(&self) -> Pace {
        match self.last_full {
            _ if self.last_write.elapsed() > QUIET_AFTER => Pace::Quiet,
            Some((at, took)) if at.elapsed().max(took) < BULK_FLUSH_WITHIN => Pace::Bulk,
            _ => Pace::Steady,
        }
    }
}
