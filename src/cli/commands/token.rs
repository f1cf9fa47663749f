//! `tokenvault token`

use anyhow::{Result, bail};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::client::ClientError;
use crate::domain::Fault;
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
    Get { id: String },
    /// List its events, oldest first
    History { id: String },
    /// Hide it from searches that do not ask for archived tokens
    Archive { id: String },
    /// Undo an archive
    Restore { id: String },
    /// Remove it and destroy its key
    Delete { id: String },
    /// Keep it as it is, and make its earlier states unreadable
    EraseHistory { id: String },
}

/// Each event stays text, so that no number is rounded.
#[derive(Deserialize)]
struct History {
    events: Vec<Box<RawValue>>,
    earlier: Option<String>,
}

impl TokenCommand {
    pub async fn run(self) -> Result<()> {
        let (kind, id, done) = match &self.action {
            Action::Get { id } => return self.get(id).await,
            Action::History { id } => return self.history(id).await,
            Action::Archive { id } => (EventType::TokenArchived, id, "Archived the token."),
            Action::Restore { id } => (EventType::TokenRestored, id, "Restored the token."),
            Action::Delete { id } => (EventType::TokenDeleted, id, "Deleted the token."),
            Action::EraseHistory { id } => {
                (EventType::TokenHistoryErased, id, "Erased the token's history.")
            }
        };
        let event = Event { token_id: Some(id.clone()), ..Event::new(kind) };
        let published = match self.connection.client()?.publish(&[event]).await {
            Err(ClientError::Refused { events, .. }) if !events.is_empty() => {
                bail!(Fault::new(events[0].field.clone(), &events[0].message).to_string())
            }
            outcome => outcome?,
        };
        if self.connection.json { output::json(&published) } else { output::line(done) }
    }

    async fn get(&self, id: &str) -> Result<()> {
        let text = self.connection.call_raw(Method::GET, &path(id), None).await?;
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
    format!("/vault/v1/tokens/{}", utf8_percent_encode(id, NON_ALPHANUMERIC))
}
