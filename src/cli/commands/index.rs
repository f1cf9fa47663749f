//! `tokenvault index`

use std::time::Duration;

use anyhow::Result;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde_json::{Value, json};

use crate::cli::connection::Connection;
use crate::cli::output;

const INDEXES: &str = "/vault/v1/indexes";
const COLUMNS: [&str; 9] =
    ["name", "match", "expression", "type", "container", "status", "progress", "indexed", "failed"];
const POLL_EVERY: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub struct IndexCommand {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Define an index, and wait until it can be searched. It replaces one of the same name
    #[command(after_help = "Example:
  tokenvault index create name '{{ data.name }}' --match prefix
  tokenvault search 'data.name:qui*'")]
    Create(Create),
    /// List the indexes, and how far the node has come with each
    List,
    /// Drop an index
    Drop { name: String },
}

#[derive(clap::Args)]
struct Create {
    /// A query names the index as data.NAME
    name: String,
    /// What to index, such as '{{ data.name }}'
    expression: String,
    /// What a search gives: the whole text, some of its words, also their starts, also their typos, or a range
    #[arg(long = "match", value_name = "MATCH", default_value = "exact", value_parser = ["exact", "words", "prefix", "fuzzy", "range"])]
    matching: String,
    /// Cover only tokens of this type
    #[arg(long = "type", value_name = "TYPE")]
    kind: Option<String>,
    /// Cover only tokens in this container or below it
    #[arg(long, value_name = "PATH")]
    container: Option<String>,
    /// Return while the index is still building
    #[arg(long)]
    no_wait: bool,
}

impl IndexCommand {
    pub async fn run(self) -> Result<()> {
        let connection = &self.connection;
        let reply = match self.action {
            Action::Create(create) => create.run(connection).await?,
            Action::List => connection.call(Method::GET, INDEXES, None).await?,
            Action::Drop { name } => {
                connection.call(Method::DELETE, &path(&name), None).await?;
                return if connection.json { Ok(()) } else { output::line("Dropped the index.") };
            }
        };
        match reply["indexes"].as_array().map_or(std::slice::from_ref(&reply), Vec::as_slice) {
            _ if connection.json => output::json(&reply),
            [] => output::line("No indexes."),
            indexes => output::table(&COLUMNS, indexes),
        }
    }
}

impl Create {
    async fn run(self, connection: &Connection) -> Result<Value> {
        let (client, path) = (connection.client()?, path(&self.name));
        let fields = json!({
            "expression": self.expression, "match": self.matching,
            "type": self.kind, "container": self.container,
        });
        let mut index: Value =
            client.send(Method::PUT, &path, fields.to_string().into(), true).await?;
        let mut reported = 0;
        while index["status"] == "building" && !self.no_wait {
            if let Some(percent) = index["progress"].as_u64().filter(|it| *it > reported) {
                eprintln!("building: {percent}%");
                reported = percent;
            }
            tokio::time::sleep(POLL_EVERY).await;
            index = client.send(Method::GET, &path, Default::default(), true).await?;
        }
        Ok(index)
    }
}

fn path(name: &str) -> String {
    format!("{INDEXES}/{}", utf8_percent_encode(name, NON_ALPHANUMERIC))
}
