//! `tokenvault search`

use anyhow::Result;
use reqwest::Method;
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::cli::connection::Connection;
use crate::cli::output;
use crate::domain::limits::PAGE_TOKENS_MAX;

const COLUMNS: [&str; 7] = ["id", "type", "data", "object_id", "status", "tags", "created_at"];

#[derive(clap::Args)]
#[command(after_help = "Examples:
  tokenvault search 'data:6789 AND type:social_security_number'
  tokenvault search 'tag:payroll -metadata.plan:gold'
  tokenvault search type:card --sort card_expiry --all
  tokenvault search 'card_expiry:[* TO 2027-06] AND container:\"/pci/*\"'")]
pub struct SearchCommand {
    /// Terms such as type:card, joined by AND, OR and NOT. `-` reads the query from standard input
    #[arg(default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    query: String,
    /// How many tokens to show, up to 1000
    #[arg(long, env = "TOKENVAULT_LIMIT", default_value_t = 20, value_name = "N")]
    limit: usize,
    /// Show every match, however many. With --json, each token is one line
    #[arg(long)]
    all: bool,
    /// created_at, modified_at, expires_at, card_expiry or last_used, with a leading - to descend
    #[arg(long, value_name = "FIELD", allow_hyphen_values = true)]
    sort: Option<String>,
    /// Go on from where an earlier search stopped
    #[arg(long, env = "TOKENVAULT_CURSOR", allow_hyphen_values = true)]
    cursor: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

/// Each token stays text, so that no number is rounded.
#[derive(Deserialize)]
struct Page<'a> {
    total: u64,
    #[serde(borrow)]
    tokens: Vec<&'a RawValue>,
    next: Option<String>,
    #[serde(default)]
    warnings: Value,
}

impl SearchCommand {
    pub async fn run(self) -> Result<()> {
        let (query, client) = (query_text(self.query)?, self.connection.client()?);
        let limit = if self.all { PAGE_TOKENS_MAX } else { self.limit };
        let mut request =
            json!({"query": query, "limit": limit, "sort": self.sort, "cursor": self.cursor});
        let mut columns = COLUMNS.to_vec();
        columns.extend(self.sort.as_deref().and_then(sorted_column));
        let mut shown = 0;
        loop {
            let body = request.to_string().into();
            let text: Box<RawValue> =
                client.send(Method::POST, "/vault/v1/search", body, true).await?;
            let Page { total, tokens, next, warnings } = serde_json::from_str(text.get())?;
            if shown == 0 {
                output::warnings(&warnings);
            }
            match (self.connection.json, self.all) {
                (true, false) => return output::line(&text),
                (true, true) => tokens.iter().try_for_each(output::line)?,
                (false, _) if tokens.is_empty() => {}
                (false, _) => output::table(
                    &columns,
                    &Vec::from_iter(tokens.iter().map(|it| output::shown(it))),
                )?,
            }
            shown += tokens.len();
            let more = match next {
                Some(cursor) if self.all => {
                    request["cursor"] = cursor.into();
                    continue;
                }
                _ if self.connection.json => return Ok(()),
                Some(cursor) => format!("; for more, add --cursor {cursor}"),
                None => String::new(),
            };
            return output::line(format!("{shown} of {total} tokens{more}"));
        }
    }
}

/// Standard input keeps a card number out of the shell's history.
pub fn query_text(argument: String) -> Result<String> {
    Ok(if argument == "-" { std::io::read_to_string(std::io::stdin())? } else { argument })
}

fn sorted_column(sort: &str) -> Option<&str> {
    match sort.trim_start_matches('-') {
        "created_at" => None,
        "expires_at" => Some("effective_expires_at"),
        other => Some(other),
    }
}
