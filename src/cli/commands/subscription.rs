//! `tokenvault subscription`

use anyhow::Result;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde_json::{Value, json};

use crate::cli::connection::Connection;
use crate::cli::output;

const SUBSCRIPTIONS: &str = "/vault/v1/subscriptions";
const COLUMNS: [&str; 6] = ["name", "url", "subject", "status", "lag", "last_error"];

#[derive(clap::Args)]
pub struct SubscriptionCommand {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Subscribe to the changes that this key may read, and show the signing secret once
    #[command(after_help = "Example:
  tokenvault subscription create billing --webhook https://billing.example/hooks/vault")]
    Create(Create),
    /// List the subscriptions, with their lag and last error
    List,
    /// Stop sending, and keep the place
    Pause { name: String },
    /// Go on from where it paused
    Resume { name: String },
    /// Go on from another place
    Rewind {
        name: String,
        /// start, now or a cursor of the feed
        #[arg(long, default_value = "start", value_name = "PLACE", allow_hyphen_values = true)]
        from: String,
    },
    /// Make a new signing secret, and show it once
    Rotate {
        name: String,
        /// How long the old one signs too. 1d by default
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        overlap: Option<std::time::Duration>,
    },
    /// Remove a subscription, and its stream if it has one
    Delete { name: String },
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("target").required(true))]
struct Create {
    /// Up to 64 letters, digits, - and _
    name: String,
    /// POST each change to this URL, which the server's --allow-destination must cover
    #[arg(long, group = "target", value_name = "URL")]
    webhook: Option<String>,
    /// Publish each change on VAULT.changes.SUBJECT
    #[arg(long, group = "target")]
    subject: Option<String>,
    /// Send only this type, such as token.deleted. Repeat it for more
    #[arg(long = "type", value_name = "TYPE")]
    types: Option<Vec<String>>,
    /// now, start or a cursor of the feed
    #[arg(long, default_value = "now", value_name = "PLACE", allow_hyphen_values = true)]
    from: String,
}

impl SubscriptionCommand {
    pub async fn run(self) -> Result<()> {
        let connection = &self.connection;
        let patch =
            async |name: &str, body| connection.call(Method::PATCH, &path(name), Some(body)).await;
        let reply = match self.action {
            Action::Create(Create { name, webhook, subject, types, from }) => {
                let fields = json!({"name": name, "url": webhook, "subject": subject, "types": types, "from": from});
                connection.call(Method::POST, SUBSCRIPTIONS, Some(fields)).await?
            }
            Action::List => connection.call(Method::GET, SUBSCRIPTIONS, None).await?,
            Action::Pause { name } => patch(&name, json!({"status": "paused"})).await?,
            Action::Resume { name } => patch(&name, json!({"status": "active"})).await?,
            Action::Rewind { name, from } => patch(&name, json!({"from": from})).await?,
            Action::Rotate { name, overlap } => {
                let overlap = overlap.map(|it| it.as_secs());
                patch(&name, json!({"rotate_secret": true, "overlap": overlap})).await?
            }
            Action::Delete { name } => {
                connection.call(Method::DELETE, &path(&name), None).await?;
                return if connection.json {
                    Ok(())
                } else {
                    output::line("Deleted the subscription.")
                };
            }
        };
        if connection.json { output::json(&reply) } else { print(&reply) }
    }
}

fn print(reply: &Value) -> Result<()> {
    match reply["subscriptions"].as_array().map_or(std::slice::from_ref(reply), Vec::as_slice) {
        [] => output::line("No subscriptions.")?,
        subscriptions => output::table(&COLUMNS, subscriptions)?,
    }
    let Some(secret) = reply["secret"].as_str() else { return Ok(()) };
    output::line(format!("\nIts signing secret is shown only now: {secret}"))
}

fn path(name: &str) -> String {
    format!("{SUBSCRIPTIONS}/{}", utf8_percent_encode(name, NON_ALPHANUMERIC))
}
