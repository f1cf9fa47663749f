//! `tokenvault count`

use std::cmp::Reverse;

use anyhow::Result;
use itertools::Itertools;
use reqwest::Method;
use serde_json::json;
use strum::VariantNames;

use super::search::query_text;
use crate::cli::connection::Connection;
use crate::cli::output;
use crate::vault::CountBy;

#[derive(clap::Args)]
#[command(after_help = "Example:
  tokenvault count --by brand 'card_expiry:[* TO 2031-12]'")]
pub struct CountCommand {
    /// Count only what this search finds. `-` reads the query from standard input
    #[arg(default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    query: String,
    /// The field to count by
    #[arg(long, value_name = "FIELD", value_parser = CountBy::VARIANTS.to_vec())]
    by: String,
    #[command(flatten)]
    connection: Connection,
}

impl CountCommand {
    pub async fn run(self) -> Result<()> {
        let params = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("by", &self.by), ("query", &query_text(self.query)?)])
            .finish();
        let path = format!("/vault/v1/stats/count?{params}");
        let reply = self.connection.call(Method::GET, &path, None).await?;
        output::warnings(&reply["warnings"]);
        if self.connection.json {
            return output::json(&reply);
        }
        let counts = reply["counts"].as_object().into_iter().flatten();
        let largest_first = counts.sorted_by_key(|(_, count)| Reverse(count.as_u64()));
        let rows = largest_first.map(|(value, count)| json!({&self.by: value, "tokens": count}));
        let rows = rows.collect_vec();
        if !rows.is_empty() {
            output::table(&[&self.by, "tokens"], &rows)?;
        }
        let redacted =
            reply["redacted"].as_u64().map(|count| format!(", {count} of them redacted"));
        output::line(format!(
            "{}{}",
            output::quantity(&reply["total"], "token"),
            redacted.unwrap_or_default()
        ))
    }
}
