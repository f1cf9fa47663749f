//! `tokenvault subject`

use anyhow::Result;
use itertools::Itertools;
use reqwest::Method;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::cli::bulk::Caution;
use crate::cli::connection::Connection;
use crate::cli::{input, output};

#[derive(clap::Args)]
pub struct SubjectCommand {
    #[command(subcommand)]
    action: Action,
    /// A collection in which the id is this person's. Needed if it is in several, and can be repeated
    #[arg(long, global = true, value_name = "NAME")]
    collection: Vec<String>,
    /// The id is the same person's in every collection
    #[arg(long, global = true, conflicts_with = "collection")]
    all_collections: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show a person's tokens and objects, and who has seen or changed them
    Report { object_id: String },
    /// Delete a person's objects and tokens, and their records in tokens that others share
    Erase {
        object_id: String,
        #[command(flatten)]
        caution: Caution,
    },
    /// Keep a person's tokens, objects and history from being deleted
    Hold {
        object_id: String,
        /// Why, such as the case's name
        #[arg(long)]
        reason: String,
    },
    /// Release a hold
    Release {
        object_id: String,
        /// Which one, if there are several
        #[arg(long)]
        reason: Option<String>,
    },
}

/// Each item stays text, so that no number is rounded.
#[derive(Default, Serialize, Deserialize)]
struct Report {
    collections: Vec<String>,
    tokens: Vec<Box<RawValue>>,
    former_tokens: Vec<String>,
    objects: Vec<Box<RawValue>>,
    accesses: Vec<Box<RawValue>>,
    holds: Vec<Box<RawValue>>,
    complete: bool,
    omitted: Vec<String>,
    #[serde(skip_serializing)]
    next: Option<String>,
}

impl SubjectCommand {
    pub async fn run(self) -> Result<()> {
        match &self.action {
            Action::Report { object_id } => self.report(object_id).await,
            Action::Erase { object_id, caution } => {
                self.erase(object_id, caution.yes, caution.dry_run).await
            }
            Action::Hold { object_id, reason } => {
                self.set_hold("hold", json!({"object_id": object_id, "reason": reason}), "Placed")
                    .await
            }
            Action::Release { object_id, reason } => {
                self.set_hold(
                    "release",
                    json!({"object_id": object_id, "reason": reason}),
                    "Released",
                )
                .await
            }
        }
    }

    async fn set_hold(&self, route: &str, mut request: Value, done: &str) -> Result<()> {
        request["collections"] = self.collections();
        let reply = self
            .connection
            .call(Method::POST, &format!("/vault/v1/subjects/{route}"), Some(request))
            .await?;
        if self.connection.json {
            output::json(&reply)
        } else {
            output::line(format!("{done} the hold."))
        }
    }

    fn collections(&self) -> Value {
        match &self.collection[..] {
            [] => json!(self.all_collections.then_some("all")),
            names => json!(names),
        }
    }

    async fn report(&self, object_id: &str) -> Result<()> {
        let mut whole = Report::default();
        loop {
            let request = json!({"object_id": object_id, "collections": self.collections(), "cursor": whole.next});
            let page =
                self.connection.call_raw(Method::POST, "/vault/v1/subjects/report", Some(request));
            let page: Report = serde_json::from_str(page.await?.get())?;
            (whole.collections, whole.holds) = (page.collections, page.holds);
            whole.tokens.extend(page.tokens);
            whole.former_tokens.extend(page.former_tokens);
            whole.objects.extend(page.objects);
            whole.accesses.extend(page.accesses);
            whole.omitted = whole.omitted.into_iter().chain(page.omitted).unique().collect();
            whole.next = page.next;
            if whole.next.is_none() {
                break;
            }
        }
        whole.complete = whole.omitted.is_empty();
        if self.connection.json {
            output::json(&whole)?
        } else {
            whole.print()?
        }
        if !whole.complete {
            eprintln!(
                "warning: this report is not complete. It leaves out: {}",
                whole.omitted.join("; ")
            );
        }
        Ok(())
    }

    async fn erase(&self, object_id: &str, is_confirmed: bool, is_dry_run: bool) -> Result<()> {
        let call = async |dry_run: bool| {
            let request = json!({"object_id": object_id, "collections": self.collections(), "dry_run": dry_run});
            self.connection.call(Method::POST, "/vault/v1/subjects/erase", Some(request)).await
        };
        if !is_confirmed && !is_dry_run {
            input::confirm(&format!("This would erase {}", counted(&call(true).await?)))?;
        }
        let reply = call(is_dry_run).await?;
        match (self.connection.json, is_dry_run) {
            (true, _) => output::json(&reply),
            (false, true) => output::line(format!("This would erase {}", counted(&reply))),
            (false, false) => output::line(format!("Erased {}", counted(&reply))),
        }
    }
}

impl Report {
    fn print(&self) -> Result<()> {
        let sections: [(_, _, &[&str]); 4] = [
            ("Holds", &self.holds, &["collection", "reason", "placed_at", "placed_by"]),
            (
                "Tokens",
                &self.tokens,
                &["id", "type", "data", "collection", "status", "metadata", "tags"],
            ),
            ("Objects", &self.objects, &["collection", "id", "status", "fields"]),
            (
                "Accesses",
                &self.accesses,
                &["time", "application", "operation", "status", "revealed", "token_ids"],
            ),
        ];
        for (title, items, columns) in sections {
            output::line(format!("{title}: {}", items.len()))?;
            let rows = items.iter().map(|item| output::shown(item)).collect_vec();
            if !rows.is_empty() {
                output::table(columns, &rows)?;
            }
            output::line("")?;
        }
        if self.former_tokens.is_empty() {
            return Ok(());
        }
        let ids = output::printable(&self.former_tokens.join(", "));
        output::line(format!("Tokens whose history names this object id: {ids}"))
    }
}

fn counted(reply: &Value) -> String {
    let count = |name: &str, noun| output::quantity(&reply[name], noun);
    let erased = format!("{} and {}", count("tokens", "token"), count("objects", "object"));
    match reply["shared_tokens"] == 0 {
        true => format!("{erased}."),
        false => format!(
            "{erased}, and this person's part in {}.",
            count("shared_tokens", "shared token")
        ),
    }
}
