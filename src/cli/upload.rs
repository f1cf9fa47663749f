//! Sends rows of events in batches, in order and in constant memory, and reports the bad ones.

use std::fmt::{self, Display};

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::output;
use crate::client::{Client, ClientError};
use crate::domain::Fault;
use crate::domain::event::{EventError, EventResult, EventStatus};
use crate::domain::limits::EVENTS_MAX;

/// Most batches of this size fit one log message; one that does not is halved.
const BATCH_BYTES: usize = 1 << 20;
/// Without a terminal, progress is a line for this many rows: a few seconds' work.
const PROGRESS_ROWS: u64 = 50_000;

pub enum Row<T> {
    Event(Entry<T>),
    Bad(Place, String),
    /// Holds nothing to store, and is no error.
    Skipped,
}

pub struct Entry<T> {
    pub place: Place,
    /// The event's JSON.
    pub event: String,
    /// What the command wants back with the vault's answer.
    pub note: T,
}

#[derive(Clone)]
pub struct Place {
    pub line: u64,
    /// The row's path in a JSON document, which may be all on one line.
    pub path: Option<String>,
}

pub trait Destination<T> {
    /// Gives `tally` the outcome of each entry, up to an error that ends the run.
    async fn store(&mut self, batch: Vec<Entry<T>>, tally: &mut Tally) -> Result<()>;
}

/// A running vault. `on_stored` hears of each event that it holds, in the file's order.
pub struct Server<'a, F> {
    pub client: &'a Client,
    pub on_stored: F,
}

#[derive(Default)]
pub struct Tally {
    summary: Summary,
    /// Those of the current batch.
    refusals: Vec<(Place, String)>,
}

#[derive(Default, Serialize)]
pub struct Summary {
    pub applied: u64,
    pub duplicates: u64,
    pub refused: u64,
    #[serde(skip)]
    pub skipped: u64,
}

pub async fn run<T: Send + 'static>(
    destination: &mut impl Destination<T>,
    rows: impl Iterator<Item = Result<Row<T>>> + Send + 'static,
) -> Result<Summary> {
    // The next batch is read while this one is sent.
    let (sender, mut batches) = mpsc::channel(1);
    let reader = std::thread::spawn(move || {
        rows.batching(next_batch).try_for_each(|batch| sender.blocking_send(batch).ok())
    });
    let style = ProgressStyle::with_template("{spinner} {human_pos} rows in {elapsed}")?;
    let (progress, mut tally) = (ProgressBar::no_length().with_style(style), Tally::default());
    while let Some(rows) = batches.recv().await {
        let count = rows.len() as u64;
        let taken = take(rows, destination, &mut tally).await;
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

impl Place {
    pub fn line(line: u64) -> Self {
        Self { line, path: None }
    }
}

impl Display for Place {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "line {}", self.line)?;
        self.path.iter().try_for_each(|path| write!(out, ", {path}"))
    }
}

impl Tally {
    pub fn count(&mut self, status: EventStatus) {
        match status {
            EventStatus::Applied => self.summary.applied += 1,
            EventStatus::Duplicate => self.summary.duplicates += 1,
        }
    }

    pub fn refuse(&mut self, place: Place, cause: impl Display) {
        self.summary.refused += 1;
        self.refusals.push((place, cause.to_string()));
    }
}

impl Summary {
    pub fn report(&self, as_json: bool) -> Result<()> {
        let Self { applied, duplicates, refused, .. } = self;
        match as_json {
            true => output::json(self)?,
            false => output::line(format!(
                "{applied} applied, {duplicates} duplicates, {refused} refused"
            ))?,
        }
        ensure!(*refused == 0, "not every row was stored");
        Ok(())
    }
}

impl<T, F: FnMut(&Entry<T>, &EventResult) -> Result<()>> Destination<T> for Server<'_, F> {
    /// A batch is stored whole or not at all, so it is sent again without what was refused.
    async fn store(&mut self, batch: Vec<Entry<T>>, tally: &mut Tally) -> Result<()> {
        let mut waiting = vec![batch];
        while let Some(mut batch) = waiting.pop() {
            let Some(first) = batch.first().map(|entry| entry.place.clone()) else { continue };
            let body =
                format!("[{}]", Vec::from_iter(batch.iter().map(|entry| &*entry.event)).join(","));
            let is_repeatable = batch.iter().all(|entry| has_id(&entry.event));
            match self.client.publish_json(body.into(), is_repeatable).await {
                Ok(published) => {
                    for (entry, result) in batch.iter().zip(&published.results) {
                        tally.count(result.status);
                        (self.on_stored)(entry, result)?;
                    }
                }
                Err(ClientError::Refused { events, .. }) if are_among(&events, batch.len()) => {
                    for (removed, bad) in events.into_iter().enumerate() {
                        let entry = batch.remove(bad.index - removed);
                        tally.refuse(entry.place, Fault::new(bad.field, bad.message));
                    }
                    waiting.push(batch);
                }
                Err(ClientError::Refused { status: 413, detail, .. }) if batch.len() == 1 => {
                    tally.refuse(first, detail)
                }
                Err(ClientError::Refused { status: 413, .. }) => {
                    waiting.extend([batch.split_off(batch.len() / 2), batch])
                }
                Err(error) => return Err(error).context(format!("at {first}")),
            }
        }
        Ok(())
    }
}

async fn take<T>(
    rows: Vec<Result<Row<T>>>,
    destination: &mut impl Destination<T>,
    tally: &mut Tally,
) -> Result<()> {
    let (mut batch, mut read) = (Vec::new(), Ok(()));
    for row in rows {
        match row {
            Ok(Row::Event(entry)) => batch.push(entry),
            Ok(Row::Bad(place, cause)) => tally.refuse(place, cause),
            Ok(Row::Skipped) => tally.summary.skipped += 1,
            Err(error) => read = Err(error),
        }
    }
    destination.store(batch, tally).await.and(read)
}

/// It ends with the first error, if there is one.
fn next_batch<T>(rows: &mut impl Iterator<Item = Result<Row<T>>>) -> Option<Vec<Result<Row<T>>>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while batch.len() < EVENTS_MAX
        && bytes < BATCH_BYTES
        && let Some(row) = rows.next()
    {
        bytes += match &row {
            Ok(Row::Event(entry)) => entry.event.len(),
            Ok(_) => 0,
            Err(_) => BATCH_BYTES,
        };
        batch.push(row);
    }
    (!batch.is_empty()).then_some(batch)
}

/// Whether the errors name, in order, some events of a batch of this length.
fn are_among(errors: &[EventError], length: usize) -> bool {
    errors.last().is_some_and(|last| last.index < length)
        && errors.is_sorted_by(|a, b| a.index < b.index)
}

/// Without an id, sending an event twice could apply it twice.
fn has_id(event: &str) -> bool {
    #[derive(Deserialize)]
    struct Named {
        id: Option<serde::de::IgnoredAny>,
    }
    event.starts_with(r#"{"id":""#)
        || serde_json::from_str(event).is_ok_and(|named: Named| named.id.is_some())
}
