//! Sends rows of events in batches, in order and in constant memory, and reports the bad ones.

mod batch;
mod row;
mod server;
mod tally;

use anyhow::{Context, Result, anyhow};
use itertools::Itertools;
use tokio::sync::mpsc;

pub use row::{Entry, Place, Row};
pub use server::Server;
pub use tally::{Summary, Tally};

use self::batch::{Batch, next_batch};
use super::progress::Progress;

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
    let (progress, mut tally) = (Progress::new("rows", None)?, Tally::default());
    let mut next = None;
    while let Some(batch) = if next.is_some() { next.take() } else { batches.recv().await } {
        let count = batch.rows();
        next = batch.read.as_ref().ok().and_then(|()| batches.try_recv().ok());
        batch.bad.into_iter().for_each(|(place, cause)| tally.refuse(place, cause));
        tally.summary.skipped += batch.skipped;
        let following = next.as_ref().map_or(&[][..], |next: &Batch<T>| &next.entries);
        let taken = destination.store(batch.entries, following, &mut tally).await.and(batch.read);
        for (place, cause) in tally.refusals.drain(..).sorted_by_key(|(place, _)| place.line) {
            progress.say(format_args!("{place}: {cause}"));
        }
        taken.with_context(|| format!("stopped after {} new events", tally.summary.applied))?;
        progress.add(count);
    }
    reader.join().map_err(|_| anyhow!("reading stopped before the end of the file"))?;
    Ok(tally.summary)
}
