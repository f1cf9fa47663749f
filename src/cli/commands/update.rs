//! `tokenvault update`

use anyhow::{Context, Result, ensure};
use serde_json::value::RawValue;

use crate::cli::bulk::EveryMatch;
use crate::cli::connection::Connection;
use crate::domain::json::{self, Json};
use crate::protocol::event::{EventType, TokenFields};

#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  tokenvault update 'brand:AMEX' --add-tag reissue
  tokenvault update 'metadata.plan:gold' --patch '{"metadata":{"plan":"platinum"}}'

A token that changes meanwhile is listed and left alone, and the exit status is then 1. It is safe to run it again."#)]
pub struct Update {
    /// Which tokens, as for `search`
    #[arg(allow_hyphen_values = true)]
    query: String,
    /// A merge patch, as in the event token.updated
    #[arg(long, value_name = "JSON", default_value = "{}", hide_default_value = true)]
    patch: String,
    /// It can be repeated
    #[arg(long, value_name = "TAG")]
    add_tag: Vec<String>,
    /// It can be repeated
    #[arg(long, value_name = "TAG")]
    remove_tag: Vec<String>,
    #[command(flatten)]
    every_match: EveryMatch,
    #[command(flatten)]
    connection: Connection,
}

impl Update {
    pub async fn run(self) -> Result<()> {
        json::parse::<TokenFields>(self.patch.as_bytes()).context("--patch")?;
        let patch = Json::from(serde_json::from_str::<&RawValue>(&self.patch)?).members();
        let mut patch = patch.context("--patch must be an object")?;
        for (name, tags) in [("add_tags", &self.add_tag), ("remove_tags", &self.remove_tag)] {
            let is_twice =
                !tags.is_empty() && patch.insert(name.to_owned(), Json::of(tags)?).is_some();
            ensure!(!is_twice, "--patch has {name} already");
        }
        ensure!(!patch.is_empty(), "say what to change, with --patch, --add-tag or --remove-tag");
        self.every_match.change(&self.connection, self.query, EventType::TokenUpdated, patch).await
    }
}
