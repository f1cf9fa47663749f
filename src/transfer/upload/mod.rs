//! Sends rows of events in batches, in order and in constant memory, and reports the bad ones.

mod batch;
mod row;
mod server;
mod tally;

use std::collections::VecDeque;

use anyhow::{Context, Result, anyhow};
use itertools::Itertools;
use tokio::sync::mpsc;

pub use row::{EventRow, Row, RowPlace};
pub use server::ServerSink;
pub use tally::{Summary, UploadTally};

use self::batch::{UploadBatch, next_batch};
use super::progress::RowCounter;
use crate::client::Client;

/// With fewer, the vault's checks run out of batches while it stores one and the client hears of that.
const AHEAD_MAX: usize = 4;

pub trait Sink<T> {
    /// Gives `tally` the outcome of each entry, up to an error that ends the run.
    /// `next` has the batches that will follow, as far as they have been read.
    async fn store(
        &mut self,
        batch: Vec<EventRow<T>>,
        next: &[&[EventRow<T>]],
        tally: &mut UploadTally,
    ) -> Result<()>;
}

/// Stores nothing, and counts each entry as applied.
pub struct Counting;

impl<T> Sink<T> for Counting {
    async fn store(
        &mut self,
        batch: Vec<EventRow<T>>,
        _: &[&[EventRow<T>]],
        tally: &mut UploadTally,
    ) -> Result<()> {
        tally.summary.applied += batch.len() as u64;
        Ok(())
    }
}

/// Rows that come from a vault a page at a time, until `next_page` gives none. It runs on the reader's thread.
pub fn paged<T>(
    mut next_page: impl AsyncFnMut() -> Result<Option<Vec<Row<T>>>> + Send + 'static,
) -> impl Iterator<Item = Result<Row<T>>> + Send + 'static
where
    T: Send + 'static,
{
    let runtime = tokio::runtime::Handle::current();
    std::iter::from_fn(move || runtime.block_on(next_page()).transpose()).fuse().flatten_ok()
}

/// Sends the events to the vault, unless it is a dry run.
pub async fn publish(
    client: &Client,
    rows: impl Iterator<Item = Result<Row<()>>> + Send + 'static,
    is_dry_run: bool,
) -> Result<Summary> {
    match is_dry_run {
        true => run(&mut Counting, rows).await,
        false => run(&mut ServerSink::new(client, |_: &_, _: &_| Ok(())), rows).await,
    }
}

pub async fn run<T: Send + 'static>(
    destination: &mut impl Sink<T>,
    rows: impl Iterator<Item = Result<Row<T>>> + Send + 'static,
) -> Result<Summary> {
    // The next batches are read while this one is sent.
    let (sender, mut batches) = mpsc::channel(AHEAD_MAX);
    let reader = std::thread::spawn(move || {
        rows.batching(next_batch).try_for_each(|batch| sender.blocking_send(batch).ok())
    });
    let (progress, mut tally) = (RowCounter::new("rows", None)?, UploadTally::default());
    let mut next = VecDeque::new();
    while let Some(batch) = if next.is_empty() { batches.recv().await } else { next.pop_front() } {
        let count = batch.rows();
        // A batch that ends with an error is the last to be stored.
        while next.len() < AHEAD_MAX
            && next.back().unwrap_or(&batch).read.is_ok()
            && let Ok(following) = batches.try_recv()
        {
            next.push_back(following);
        }
        batch.bad.into_iter().for_each(|(place, cause)| tally.refuse(place, cause));
        tally.summary.skipped += batch.skipped;
        let following = Vec::from_iter(next.iter().map(|next: &UploadBatch<T>| &*next.entries));
        let taken = destination.store(batch.entries, &following, &mut tally).await.and(batch.read);
        for (place, cause) in tally.refusals.drain(..).sorted_by_key(|(place, _)| place.line) {
            progress.say(format_args!("{place}: {cause}"));
        }
        match tally.summary.applied {
            0 => taken?,
            count => taken.with_context(|| format!("stopped after {count} new events"))?,
        }
        progress.add(count);
    }
    reader.join().map_err(|_| anyhow!("reading stopped before the end of the file"))?;
    Ok(tally.summary)
}
