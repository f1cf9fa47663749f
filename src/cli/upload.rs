//! Sends rows of events in batches, in order and in constant memory, and reports the bad ones.

use std::fmt::{self, Display};

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use itertools::Itertools;
use serde::Serialize;
use tokio::sync::mpsc;

use super::output;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::published::EventStatus;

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
    /// `next` is the batch that will follow, or empty if that is not yet read.
    async fn store(
        &mut self,
        batch: Vec<Entry<T>>,
        next: &[Entry<T>],
        tally: &mut Tally,
    ) -> Result<()>;
}

struct Batch<T> {
    entries: Vec<Entry<T>>,
    bad: Vec<(Place, String)>,
    skipped: u64,
    /// Whether the file goes on being readable after these rows.
    read: Result<()>,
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

impl<T> Batch<T> {
    fn rows(&self) -> u64 {
        (self.entries.len() + self.bad.len()) as u64 + self.skipped
    }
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

/// Ends with the first error, if there is one.
fn next_batch<T>(rows: &mut impl Iterator<Item = Result<Row<T>>>) -> Option<Batch<T>> {
    let mut batch = Batch { entries: Vec::new(), bad: Vec::new(), skipped: 0, read: Ok(()) };
    let mut bytes = 0;
    while batch.rows() < EVENTS_MAX as u64
        && bytes < BATCH_BYTES
        && batch.read.is_ok()
        && let Some(row) = rows.next()
    {
        match row {
            Ok(Row::Event(entry)) => {
                bytes += entry.event.len();
                batch.entries.push(entry);
            }
            Ok(Row::Bad(place, cause)) => batch.bad.push((place, cause)),
            Ok(Row::Skipped) => batch.skipped += 1,
            Err(error) => batch.read = Err(error),
        }
    }
    (batch.rows() > 0 || batch.read.is_err()).then_some(batch)
}
