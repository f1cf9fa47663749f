//! Sends rows of events in batches, in order and in constant memory, and reports the bad ones.

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;

use super::output;
use crate::domain::Fault;
use crate::domain::limits::EVENTS_MAX;
use crate::{Client, ClientError, EventStatus};

/// Most batches of this size fit one log message; one that does not is halved.
const BATCH_BYTES: usize = 1 << 20;

pub struct Row {
    pub line: u64,
    /// The event's JSON, or why the row gives none.
    pub event: Result<String, String>,
}

#[derive(Default, Serialize)]
pub struct Summary {
    applied: u64,
    duplicates: u64,
    refused: u64,
}

struct Upload<'a> {
    client: &'a Client,
    summary: Summary,
    progress: ProgressBar,
}

type Batch = Vec<(u64, String)>;

pub async fn run(
    client: &Client,
    rows: impl Iterator<Item = Result<Row>> + Send + 'static,
) -> Result<Summary> {
    // The next batch is read while this one is sent.
    let (sender, mut batches) = mpsc::channel(1);
    std::thread::spawn(move || {
        rows.batching(next_batch).try_for_each(|batch| sender.blocking_send(batch).ok())
    });
    let style = ProgressStyle::with_template("{spinner} {human_pos} rows in {elapsed}")?;
    let mut upload = Upload {
        client,
        summary: Summary::default(),
        progress: ProgressBar::no_length().with_style(style),
    };
    while let Some(rows) = batches.recv().await {
        upload.take(rows).await.inspect_err(|_| upload.progress.finish_and_clear())?;
    }
    upload.progress.finish_and_clear();
    Ok(upload.summary)
}

impl Summary {
    pub fn report(&self, as_json: bool) -> Result<()> {
        let Self { applied, duplicates, refused } = self;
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

impl Upload<'_> {
    async fn take(&mut self, rows: Vec<Result<Row>>) -> Result<()> {
        let (mut batch, mut refusals, mut unreadable) = (Vec::new(), Vec::new(), None);
        self.progress.inc(rows.len() as u64);
        for row in rows {
            match row {
                Ok(Row { line, event: Ok(event) }) => batch.push((line, event)),
                Ok(Row { line, event: Err(cause) }) => refusals.push((line, cause)),
                Err(error) => unreadable = Some(error),
            }
        }
        let sent = self.send(batch, &mut refusals).await;
        self.summary.refused += refusals.len() as u64;
        for (line, cause) in refusals.into_iter().sorted() {
            self.progress.suspend(|| eprintln!("line {line}: {cause}"));
        }
        sent.and(unreadable.map_or(Ok(()), Err))
            .with_context(|| format!("stopped after storing {} events", self.summary.applied))
    }

    /// A batch is stored whole or not at all, so it is sent again without what was refused.
    async fn send(&mut self, batch: Batch, refusals: &mut Vec<(u64, String)>) -> Result<()> {
        let mut waiting = vec![batch];
        while let Some(mut batch) = waiting.pop() {
            let Some(&(first_line, _)) = batch.first() else { continue };
            let body = format!("[{}]", batch.iter().map(|(_, event)| event).join(","));
            match self
                .client
                .publish_json(body.into(), batch.iter().all(|(_, event)| has_id(event)))
                .await
            {
                Ok(published) => {
                    let applied = published
                        .results
                        .iter()
                        .filter(|result| result.status == EventStatus::Applied)
                        .count();
                    self.summary.applied += applied as u64;
                    self.summary.duplicates += (batch.len() - applied) as u64;
                }
                Err(ClientError::Refused { events, .. })
                    if !events.is_empty() && events.iter().all(|bad| bad.index < batch.len()) =>
                {
                    for bad in events.into_iter().rev() {
                        refusals.push((
                            batch.remove(bad.index).0,
                            Fault::new(bad.field, bad.message).to_string(),
                        ));
                    }
                    waiting.push(batch);
                }
                Err(ClientError::Refused { status: 413, detail, .. }) if batch.len() == 1 => {
                    refusals.push((first_line, detail))
                }
                Err(ClientError::Refused { status: 413, .. }) => {
                    waiting.extend([batch.split_off(batch.len() / 2), batch])
                }
                Err(error) => return Err(error).context(format!("at line {first_line}")),
            }
        }
        Ok(())
    }
}

/// It ends with the first error, if there is one.
fn next_batch(rows: &mut impl Iterator<Item = Result<Row>>) -> Option<Vec<Result<Row>>> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    while batch.len() < EVENTS_MAX
        && bytes < BATCH_BYTES
        && let Some(row) = rows.next()
    {
        bytes += row.as_ref().map_or(BATCH_BYTES, |row| row.event.as_ref().map_or(0, String::len));
        batch.push(row);
    }
    (!batch.is_empty()).then_some(batch)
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
