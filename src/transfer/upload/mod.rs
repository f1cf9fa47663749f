//! Sends rows of events in batches, in order and in constant memory, and reports the bad ones.

mod batch;
mod row;
mod server;
mod tally;

use anyhow::{Context, Result, anyhow};
use indicatif::{ProgressBar, ProgressStyle};
use itertools::Itertools;
use tokio::sync::mpsc;

pub use row::{Entry, Place, Row};
pub use server::Server;
pub use tally::{Summary, Tally};

use self::batch::{Batch, next_batch};

/// Without a terminal, progress is a line for this many rows: a few seconds' work.
const PROGRESS_ROWS: u64 = 50_000;

pub trait Destination<T> {
    /// Gives `tally` the outcome of each entry, up to an error that ends the run.
    /// `next` is the batch that will follow, or empty if that is not yet read.
    async fn store(
        &mut self,
        batch: Vec<Entry<T>>,
        next: &[Entry<T>],
        tally: &mut Tally,
    ) -> Result<()>;
}

pub async fn run<T: Send + 'static>(
    destination: &mut impl Destination<T>,
    rows: impl Iterator<Item = Result<Row<T>>> + Send + 'static,
) -> Result<Summary> {
    // The next batches are read while this one is sent.
    let (sender, mut batches) = mpsc::channel(1);
    let reader = std::thread::spawn(move || {
        rows.batching(next_batch).try_for_each(|batch| sender.blocking_send(batch).ok())
    });
    let style = ProgressStyle::with_template("{spinner} {human_pos} rows in {elapsed}")?;
    let (progress, mut tally) = (ProgressBar::no_length().with_style(style), Tally::default());
    let mut next = None;
    while let Some(batch) = if next.is_some() { next.take() } else { batches.recv().await } {
        let count = batch.rows();
        next = batch.read.as_ref().ok().and_then(|()| batches.try_recv().ok());
        batch.bad.into_iter().for_each(|(place, cause)| tally.refuse(place, cause));
        tally.summary.skipped += batch.skipped;
        let following = next.as_ref().map_or(&[][..], |next: &Batch<T>| &next.entries);
        let taken = destination.store(batch.entries, following, &mut tally).await.and(batch.read);
        for (place, cause) in tally.refusals.drain(..).sorted_by_key(|(place, _)| place.line) {
            progress.suspend(|| eprintln!("{place}: {cause}"));
        }
        taken
            .inspect_err(|_| progress.finish_and_clear())
            .with_context(|| format!("stopped after {} new events", tally.summary.applied))?;
        progress.inc(count);
        if progress.is_hidden() && progress.position() % PROGRESS_ROWS < count {
            eprintln!("{} rows so far", progress.position());
        }
    }
    progress.finish_and_clear();
    reader.join().map_err(|_| anyhow!("reading stopped before the end of the file"))?;
    Ok(tally.summary)
}
