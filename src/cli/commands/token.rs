//! `tokenvault token`

use anyhow::{Result, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::cli::bulk::EveryMatch;
use crate::cli::connection::Connection;
use crate::cli::output;
use crate::client::ClientError;
use crate::domain::time::end_of;
use crate::domain::{Fault, Timestamp};
use crate::protocol::event::{Event, EventType};

#[derive(clap::Args)]
pub struct TokenCommand {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show it, active or archived
    Get {
        id: String,
        /// As the log had it at this time
        #[arg(long, value_name = "TIME", value_parser = end_of)]
        as_of: Option<Timestamp>,
    },
    /// List its events, oldest first
    History { id: String },
    /// Hide it from searches that do not ask for archived tokens
    Archive(Which),
    /// Undo an archive
    Restore(Which),
    /// Remove it and destroy its key
    Delete(Which),
    /// Keep it as it is, and make its earlier states unreadable
    EraseHistory { id: String },
}

#[derive(clap::Args)]
struct Which {
    #[arg(required_unless_present = "query", conflicts_with_all = ["query", "dry_run", "for_all_owners"])]
    id: Option<String>,
    /// Every token that this search finds, in place of one id
    #[arg(long, allow_hyphen_values = true)]
    query: Option<String>,
    #[command(flatten)]
    every_match: EveryMatch,
}

/// Each event stays text, so that no number is rounded.
#[derive(Deserialize)]
struct History {
    events: Vec<Box<RawValue>>,
    earlier: Option<String>,
}

impl TokenCommand {
    pub async fn run(self) -> Result<()> {
        let (kind, which, done) = match &self.action {
            Action::Get { id, as_of } => return self.get(id, *as_of).await,
            Action::History { id } => return self.history(id).await,
            Action::EraseHistory { id } => {
                return self
                    .change(EventType::TokenHistoryErased, id, "Erased the token's history.")
                    .await;
            }
            Action::Archive(which) => (EventType::TokenArchived, which, "Archived the token."),
            Action::Restore(which) => (EventType::TokenRestored, which, "Restored the token."),
            Action::Delete(which) => (EventType::TokenDeleted, which, "Deleted the token."),
        };
        match (&which.id, which.query.clone().unwrap_or_default()) {
            (Some(id), _) => self.change(kind, id, done).await,
            (None, query) => {
                which.every_match.change(&self.connection, query, kind, Default::default()).await
            }
        }
    }

    async fn change(&self, kind: EventType, id: &str, done: &str) -> Result<()> {
        let event = Event { token_id: Some(id.to_owned()), ..Event::new(kind) };
        let published = match self.connection.client()?.publish(&[event]).await {
            Err(ClientError::Refused { events, .. }) if !events.is_empty() => {
                bail!(Fault::new(events[0].field.clone(), &events[0].message).to_string())
            }
            outcome => outcome?,
        };
        if self.connection.json { output::json(&published) } else { output::line(done) }
    }

    async fn get(&self, id: &str, as_of: Option<Timestamp>) -> Result<()> {
        let query = as_of.map(|time| format!("?as_of={time}")).unwrap_or_default();
        let text = self.connection.call_raw(Method::GET, &(path(id) + &query), None).await?;
        if self.connection.json {
            return output::line(text);
        }
        let token = output::shown(&text);
        let members = token.as_object().into_iter().flatten();
        let rows: Vec<_> =
            members.map(|(name, value)| json!({"field": name, "value": value})).collect();
        output::table(&["field", "value"], &rows)
    }

    /// The newest page comes first, so all are fetched before any is printed.
    async fn history(&self, id: &str) -> Result<()> {
        let (mut pages, mut query) = (Vec::new(), Some(String::new()));
        while let Some(asked) = query {
            let path = format!("{}/history{asked}", path(id));
            let page = self.connection.call_raw(Method::GET, &path, None).await?;
            let page: History = serde_json::from_str(page.get())?;
            query = page.earlier.map(|cursor| format!("?cursor={cursor}"));
            pages.push(page.events);
        }
        let mut events = pages.iter().rev().flatten();
        if self.connection.json {
            return events.try_for_each(output::line);
        }
        let row = |event: Value| {
            let token = &event["token"];
            json!({
                "occurred_at": event["occurred_at"], "type": event["type"], "data": token["data"],
                "object_id": token["object_id"], "metadata": token["metadata"], "tags": token["tags"],
            })
        };
        let rows: Vec<_> = events.map(|event| row(output::shown(event))).collect();
        output::table(&["occurred_at", "type", "data", "object_id", "metadata", "tags"], &rows)
    }
}

fn path(id: &str) -> String {
    match id {
        // That path is another route's.
        "lookup" => "/vault/v1/tokens/%6Cookup".to_owned(),
        _ => format!("/vault/v1/tokens/{}", utf8_percent_encode(id, NON_ALPHANUMERIC)),
    }
}
