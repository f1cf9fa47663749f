//! `tokenvault rejected`

use anyhow::{Result, anyhow};
use itertools::Itertools;
use reqwest::Method;

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::client::ClientError;
use crate::domain::Fault;

#[derive(clap::Args)]
pub struct Rejected {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Decide a message again, under its own key. If it is refused again, it stays
    Retry { sequence: u64 },
    /// Forget a message
    Drop { sequence: u64 },
}

impl Rejected {
    pub async fn run(self) -> Result<()> {
        let (method, path, done) = match self.action {
            Some(Action::Retry { sequence }) => {
                (Method::POST, format!("{sequence}/retry"), "Applied the message.")
            }
            Some(Action::Drop { sequence }) => {
                (Method::DELETE, sequence.to_string(), "Dropped the message.")
            }
            None => {
                let columns = ["sequence", "time", "event_ids", "reason", "errors"];
                return self
                    .connection
                    .print_pages("/vault/v1/rejected?", "rejections", &columns)
                    .await;
            }
        };
        let reply = self.connection.call(method, &format!("/vault/v1/rejected/{path}"), None).await;
        let reply = reply.map_err(|error| match error.downcast_ref() {
            Some(ClientError::Refused { events, .. }) if !events.is_empty() => {
                let causes = events.iter().map(|it| Fault::new(&it.field, &it.message));
                anyhow!("the message is refused again: {}", causes.format("; "))
            }
            _ => error,
        })?;
        if self.connection.json { output::json(&reply) } else { output::line(done) }
    }
}
