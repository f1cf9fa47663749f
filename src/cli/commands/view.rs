//! `tokenvault view`

use anyhow::{Context, Result};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde_json::{Map, Value, json};

use crate::cli::connection::Connection;
use crate::cli::output;

const VIEWS: &str = "/vault/v1/views";

#[derive(clap::Args)]
pub struct ViewCommand {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Define a view. It replaces one of the same name
    #[command(after_help = r#"Example:
  tokenvault view create marketing --mask "email={{ data | split: '@' | last }}"
  tokenvault app create marketing --rule /pii/=view:marketing=token:read"#)]
    Create {
        name: String,
        /// A type's mask: an expression, or a JSON object of them. Repeat it for more types
        #[arg(long = "mask", value_name = "TYPE=MASK", required = true, value_parser = parse_mask)]
        masks: Vec<(String, Value)>,
    },
    /// List the views
    List,
    /// Delete a view. The rules that name it then show no data
    #[command(alias = "delete")]
    Drop { name: String },
}

impl ViewCommand {
    pub async fn run(self) -> Result<()> {
        let path = |name: &str| format!("{VIEWS}/{}", utf8_percent_encode(name, NON_ALPHANUMERIC));
        let (method, path, body) = match self.action {
            Action::Create { name, masks } => {
                let (count, masks) = (masks.len(), Map::from_iter(masks));
                anyhow::ensure!(masks.len() == count, "give each type one --mask");
                (Method::PUT, path(&name), Some(json!({"masks": masks})))
            }
            Action::List => (Method::GET, VIEWS.to_owned(), None),
            Action::Drop { name } => (Method::DELETE, path(&name), None),
        };
        let reply = self.connection.call(method, &path, body).await?;
        match reply["views"].as_array().map_or(std::slice::from_ref(&reply), Vec::as_slice) {
            _ if self.connection.json => output::json(&reply),
            [Value::Null] => output::line("Dropped the view."),
            [] => output::line("No views."),
            views => output::table(&["name", "types", "masks"], views),
        }
    }
}

fn parse_mask(text: &str) -> Result<(String, Value)> {
    let (kind, mask) =
        text.split_once('=').context("must look like email={{ data | email_mask }}")?;
    let start = mask.trim_start();
    let is_object = start.starts_with('{') && !start.starts_with("{{");
    let mask = if is_object {
        serde_json::from_str(mask).context("is not valid JSON")?
    } else {
        json!(mask)
    };
    Ok((kind.to_owned(), mask))
}
