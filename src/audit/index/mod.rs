//! Which batches of the audit trail name an id. Each node builds this from the trail, on its own disk.
//!
//! It only narrows a read. What it has yet to cover is read whole, and if it fails it starts anew.

mod run;
#[cfg(test)]
mod tests;

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use itertools::Itertools;
use parking_lot::{Mutex, MutexGuard};

use self::run::{Posting, Run, Span, failed};
use super::{Auditor, BatchPlace, spares_the_disk};
use crate::budget;
use crate::domain::text::normalized;
use crate::domain::{Error, Result, Sequence};
use crate::keys::RootKeys;

/// So many postings wait in memory, of so many batches at most. A start reads those batches again.
const FRESH_POSTINGS_MAX: usize = if cfg!(test) { 8 } else { 256 << 10 };
const FRESH_BATCHES_MAX: u64 = 16 << 10;
/// So many runs of one level become one of the next.
const MERGED_RUNS: usize = if cfg!(test) { 3 } else { 16 };
/// While the trail does not grow.
const TRIM_EVERY: Duration = Duration::from_mins(1);

pub struct TrailIndex {
    folder: PathBuf,
    root: Arc<RootKeys>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Oldest first, and each begins where the one before ends.
    runs: Vec<Arc<Run>>,
    /// Those of the batches after the last run.
    fresh: Vec<Posting>,
    last: BatchPlace,
    /// Changes whenever the index starts anew, so that work on the old one is dropped.
    life: u64,
    /// When it last dropped the runs that retention has taken.
    trimmed_at: Option<Instant>,
}

/// Up to `covered`, only these batches can name the ids.
#[derive(Default)]
pub struct Candidates {
    /// They ascend, and end with `covered`, so that a reader's place moves that far.
    pub sequences: Vec<Sequence>,
    pub covered: Sequence,
}

impl TrailIndex {
    /// Keeps the oldest runs that open and follow each other.
    pub fn open(folder: PathBuf, root: Arc<RootKeys>) -> Self {
        let paths = fs::read_dir(&folder).into_iter().flatten().flatten().map(|it| it.path());
        let opened = paths.filter_map(|path| {
            Run::open(path.clone(), &root).inspect_err(|_| _ = fs::remove_file(path)).ok()
        });
        let mut state = State::default();
        // A merge that was interrupted leaves its sources beside its result.
        for run in opened.sorted_by_key(|run| (run.span.after, !run.span.level)) {
            if state.runs.is_empty() || run.span.after == state.last.sequence() {
                state.last = run.span.last;
                state.runs.push(Arc::new(run));
            } else {
                remove(&run);
            }
        }
        Self { folder, root, state: Mutex::new(state) }
    }

    /// None is left out. The hash is short, so some may name none of the ids.
    pub async fn candidates(&self, auditor: &Auditor, ids: &[&str]) -> Result<Candidates> {
        let hashes = ids.iter().map(|id| hash(id)).sorted_unstable().dedup().collect_vec();
        let (runs, last, mut sequences) = {
            let State { runs, fresh, last, .. } = &*self.state.lock();
            let named = fresh.iter().filter(|(hash, _)| hashes.binary_search(hash).is_ok());
            (runs.clone(), *last, named.map(|(_, sequence)| Sequence(*sequence)).collect_vec())
        };
        budget::work(runs.len() * hashes.len() * 8)?;
        let mut lookups = runs.iter().cartesian_product(&hashes);
        let read = lookups.try_for_each(|(run, hash)| run.find(&self.root, *hash, &mut sequences));
        if read.is_err() || !self.is_of_this_trail(auditor, &runs, last).await? {
            self.start_anew();
            return Ok(Candidates::default());
        }
        sequences.push(last.sequence());
        sequences.sort_unstable();
        sequences.dedup();
        Ok(Candidates { sequences, covered: last.sequence() })
    }

    /// Reads the trail to its present end. Only one call may run at a time.
    pub async fn catch_up(&self, auditor: &Auditor) -> Result<()> {
        let end = auditor.store.end().await?;
        if self.state.lock().is_idle_at(end) {
            return Ok(());
        }
        let first = auditor.store.first().await?;
        let (runs, last, life) = {
            let state = &mut *self.state.lock();
            state.trimmed_at = Some(Instant::now());
            let expired = state.runs.extract_if(.., |run| run.span.last.sequence() < first);
            expired.for_each(|run| remove(&run));
            (state.runs.clone(), state.last, state.life)
        };
        if end == last.sequence() {
            return Ok(());
        }
        if !self.is_of_this_trail(auditor, &runs, last).await? {
            self.start_anew();
            return Ok(());
        }
        self.save_if_due(life, first)?;
        let (mut batches, mut hashes) = (auditor.store.read(last.sequence()).await?, Vec::new());
        while let Some(messages) = batches.try_next().await? {
            for message in messages {
                for entry in auditor.open(message.sequence, &message.bytes).await?.iter().flatten()
                {
                    hashes.extend(entry.token_ids.iter().chain(entry.object_ids.iter()).map(hash));
                }
                let place = BatchPlace::of(&message);
                let Some(mut state) = self.state_in(life) else { return Ok(()) };
                state.fresh.extend(hashes.drain(..).map(|hash| (hash, message.sequence.0)));
                state.last = place;
                drop(state);
                self.save_if_due(life, first)?;
            }
        }
        Ok(())
    }

    /// A restore gives the sequences to other batches. Only retention may have taken what lies before the runs.
    async fn is_of_this_trail(
        &self,
        auditor: &Auditor,
        runs: &[Arc<Run>],
        last: BatchPlace,
    ) -> Result<bool> {
        let start = runs.first().map_or(Sequence(0), |run| run.span.after);
        let is_whole = start == Sequence(0) || start < auditor.store.first().await?;
        Ok(is_whole && auditor.holds(last).await?)
    }

    fn save_if_due(&self, life: u64, first: Sequence) -> Result<()> {
        let Some(state) = self.state_in(life) else { return Ok(()) };
        let after = state.runs.last().map_or(Sequence(0), |run| run.span.last.sequence());
        let batches = state.fresh.first().map_or(0, |oldest| state.last.sequence().0 - oldest.1);
        if state.fresh.len() < FRESH_POSTINGS_MAX && batches < FRESH_BATCHES_MAX {
            return Ok(());
        }
        let (span, mut postings) =
            (Span { after, last: state.last, level: 0 }, state.fresh.clone());
        drop(state);
        // Their sequences ascend already.
        postings.sort_by_key(|(hash, _)| *hash);
        self.add(life, span, &[], postings.into_iter().dedup().map(Ok))?;
        while let Some(sources) = self.due_for_merge(life) {
            let span =
                Span { after: sources[0].span.after, level: sources[0].span.level + 1, ..span };
            let all = sources.iter().map(|run| run.postings(&self.root));
            let merged = all.kmerge_by(|a, b| a.as_ref().ok() < b.as_ref().ok());
            let added = self.add(life, span, &sources, merged.filter_ok(|it| it.1 >= first.0));
            added.inspect_err(|cause| {
                if matches!(cause, Error::Internal(_)) {
                    self.start_anew();
                }
            })?;
        }
        Ok(())
    }

    fn due_for_merge(&self, life: u64) -> Option<Vec<Arc<Run>>> {
        let state = self.state_in(life)?;
        let level = state.runs.last()?.span.level;
        let alike = state.runs.rsplit(|run| run.span.level != level).next()?;
        (alike.len() >= MERGED_RUNS).then(|| alike.to_vec())
    }

    /// The new run takes the place of the fresh postings, and of `sources`, which are the last runs.
    fn add(
        &self,
        life: u64,
        span: Span,
        sources: &[Arc<Run>],
        postings: impl Iterator<Item = Result<Posting>>,
    ) -> Result<()> {
        fs::create_dir_all(&self.folder).map_err(failed)?;
        let held: u64 = self.state.lock().runs.iter().map(|run| run.bytes()).sum();
        if !spares_the_disk(&self.folder, held, sources.iter().map(|run| run.bytes()).sum()) {
            return Err(failed(std::io::ErrorKind::StorageFull.into()));
        }
        let run = Run::write(&self.folder, &self.root, span, postings)?;
        let Some(mut state) = self.state_in(life) else {
            remove(&run);
            return Ok(());
        };
        let kept = state.runs.len() - sources.len();
        state.runs.splice(kept.., [Arc::new(run)]);
        state.fresh.clear();
        drop(state);
        sources.iter().for_each(|run| remove(run));
        Ok(())
    }

    fn state_in(&self, life: u64) -> Option<MutexGuard<'_, State>> {
        Some(self.state.lock()).filter(|state| state.life == life)
    }

    fn start_anew(&self) {
        let state = &mut *self.state.lock();
        state.runs.iter().for_each(|run| remove(run));
        *state = State { life: state.life + 1, ..State::default() };
    }
}

impl State {
    fn is_idle_at(&self, end: Sequence) -> bool {
        end == self.last.sequence() && self.trimmed_at.is_some_and(|at| at.elapsed() < TRIM_EVERY)
    }
}

/// It needs no key, since the files are sealed.
fn hash(id: &str) -> u32 {
    crc32fast::hash(normalized(id).as_bytes())
}

/// If this fails, the next start tries again.
fn remove(run: &Run) {
    let _ = fs::remove_file(&run.path);
}
