//! Finds in the audit trail the tokens that an application has touched, and asks the vault how to undo its changes.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Result, ensure};
use itertools::Itertools;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use uuid::Uuid;

use super::upload::{self, EventRow, Row, RowPlace, ServerSink, Sink, UploadTally};
use crate::client::{Client, ClientError};
use crate::domain::Timestamp;
use crate::domain::limits::PAGE_TOKENS_MAX;

/// An entry has the time of its call, and the log may take the change this much later or, by another clock, sooner.
const SLACK: Duration = Duration::from_mins(2);
/// An entry can name a thousand tokens.
const ENTRIES_AT_ONCE: usize = 100;

#[derive(Clone)]
pub struct Revert {
    pub client: Client,
    pub application_id: Uuid,
    pub since: Timestamp,
    pub until: Option<Timestamp>,
}

#[derive(Deserialize)]
struct Trail {
    entries: Vec<Entry>,
    next: Option<String>,
}

#[derive(Deserialize)]
struct Entry {
    time: Timestamp,
    operation: String,
    status: u16,
    application_id: Option<Uuid>,
    token_ids: Vec<String>,
    deleted_ids: Vec<String>,
}

#[derive(Deserialize)]
struct Undoing {
    events: Vec<Vec<Box<RawValue>>>,
    left: Vec<Left>,
}

#[derive(Deserialize)]
struct Left {
    token_id: String,
    reason: String,
}

/// Sends a token's two events in a request of their own, since only the first names the revision.
pub struct RevertSink<'a>(pub &'a Client);

/// The trail knows an application that has been deleted too. `name` may be its id.
pub async fn application_id(client: &Client, name: &str, since: Timestamp) -> Result<Uuid> {
    if let Ok(id) = name.parse() {
        return Ok(id);
    }
    let mut ids = Vec::new();
    for order in ["oldest", "newest"] {
        let (mut cursor, name) = (Some(String::new()), utf8_percent_encode(name, NON_ALPHANUMERIC));
        while let Some(at) = cursor {
            let path = format!(
                "/vault/v1/audit?application={name}&since={}&order={order}&limit=1&cursor={at}",
                since.minus(SLACK)
            );
            let Trail { entries, next } =
                client.send(Method::GET, &path, Default::default(), true).await?;
            cursor = next.filter(|_| entries.is_empty());
            ids.extend(entries.iter().filter_map(|entry| entry.application_id));
        }
    }
    ensure!(
        !ids.is_empty(),
        "the audit trail has no call of an application with this name since that time"
    );
    ensure!(
        ids.iter().all_equal(),
        "several applications have had this name since; give the id, which is {}",
        ids.iter().join(" or ")
    );
    Ok(ids[0])
}

impl Revert {
    /// Each event row has the JSON of its token's events, on a line each.
    pub fn rows(self) -> impl Iterator<Item = Result<Row<()>>> + Send {
        let (mut cursor, mut seen, mut waiting) = (Some(String::new()), HashSet::new(), Vec::new());
        let mut size = PAGE_TOKENS_MAX;
        upload::paged(async move || {
            if let Some(at) = cursor.as_ref().filter(|_| waiting.len() < size) {
                let Trail { entries, next } = self.trail(at).await?;
                cursor = next;
                let deletes = entries
                    .iter()
                    .filter(|it| self.has_surely_happened(it))
                    .flat_map(|it| &it.deleted_ids);
                let lost = deletes
                    .map(|id| {
                        Row::Bad(
                            RowPlace::token(id),
                            "it was deleted, which cannot be undone".into(),
                        )
                    })
                    .collect();
                let writes = entries.into_iter().filter(|it| {
                    !it.operation.starts_with("GET ") && !it.operation.ends_with("/search")
                });
                waiting.extend(
                    writes.flat_map(|it| it.token_ids).filter(|id| seen.insert(id.clone())),
                );
                return Ok(Some(lost));
            }
            if waiting.is_empty() {
                return Ok(None);
            }
            let start = waiting.len().saturating_sub(size);
            let rows = match self.undoing(&waiting[start..]).await {
                Err(ClientError::Refused { status: 413, detail, .. })
                    if start + 1 == waiting.len() =>
                {
                    vec![Row::Bad(RowPlace::token(&waiting[start]), detail)]
                }
                Err(ClientError::Refused { status: 413, .. }) => {
                    size = (waiting.len() - start) / 2;
                    return Ok(Some(Vec::new()));
                }
                undoing => undoing?.rows()?,
            };
            waiting.truncate(start);
            size = PAGE_TOKENS_MAX.min(2 * size);
            Ok(Some(rows))
        })
    }

    fn has_surely_happened(&self, entry: &Entry) -> bool {
        entry.status < 300
            && entry.time >= self.since
            && self.until.is_none_or(|until| entry.time < until)
    }

    async fn trail(&self, cursor: &str) -> Result<Trail, ClientError> {
        let until =
            self.until.map(|until| format!("&until={}", until.plus(SLACK))).unwrap_or_default();
        let (id, since) = (self.application_id, self.since.minus(SLACK));
        let path = format!(
            "/vault/v1/audit?application={id}&since={since}{until}&limit={ENTRIES_AT_ONCE}&cursor={cursor}"
        );
        self.client.send(Method::GET, &path, Default::default(), true).await
    }

    async fn undoing(&self, ids: &[String]) -> Result<Undoing, ClientError> {
        let request = json!({"ids": ids, "application_id": self.application_id, "since": self.since, "until": self.until});
        self.client.send(Method::POST, "/vault/v1/revert", request.to_string().into(), true).await
    }
}

impl Undoing {
    fn rows(self) -> Result<Vec<Row<()>>> {
        #[derive(Deserialize)]
        struct Named {
            token_id: String,
        }
        let left =
            self.left.into_iter().map(|it| Ok(Row::Bad(RowPlace::token(&it.token_id), it.reason)));
        let undone = self.events.iter().map(|events| {
            let Named { token_id } = serde_json::from_str(events[0].get())?;
            let event = events.iter().map(|event| event.get()).join("\n");
            Ok(Row::Event(EventRow { place: RowPlace::token(&token_id), event, note: () }))
        });
        left.chain(undone).collect()
    }
}

impl Sink<()> for RevertSink<'_> {
    async fn store(
        &mut self,
        batch: Vec<EventRow<()>>,
        _: &[&[EventRow<()>]],
        tally: &mut UploadTally,
    ) -> Result<()> {
        let (pairs, singles): (Vec<_>, _) =
            batch.into_iter().partition(|row| row.event.contains('\n'));
        for EventRow { place, event, .. } in pairs {
            match self.0.publish_json(event.into(), false).await {
                Err(ClientError::Refused { events, .. }) if !events.is_empty() => {
                    tally.refuse(
                        place,
                        crate::domain::Fault::new(events[0].field.clone(), &events[0].message),
                    );
                }
                published => tally.count(published?.results[0].status),
            }
        }
        ServerSink::new(self.0, |_: &_, _: &_| Ok(())).store(singles, &[], tally).await
    }
}
