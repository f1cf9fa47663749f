//! `tokenvault search`

use anyhow::Result;
use serde_json::json;

use crate::cli::connection::Connection;
use crate::cli::output;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  tokenvault search 'data:6789 AND type:social_security_number'
  tokenvault search 'tag:payroll -metadata.plan:gold'
  tokenvault search 'card_expiry:[* TO 2027-06] AND container:\"/pci/*\"'")]
pub struct Search {
    /// Terms such as type:card, joined by AND, OR and NOT. `-` reads the query from standard input
    #[arg(default_value = "", hide_default_value = true, allow_hyphen_values = true)]
    query: String,
    /// How many tokens to show, up to 1000
    #[arg(long, env = "TOKENVAULT_LIMIT", default_value_t = 20, value_name = "N")]
    limit: usize,
    /// Go on from where an earlier search stopped
    #[arg(long, env = "TOKENVAULT_CURSOR", allow_hyphen_values = true)]
    cursor: Option<String>,
    #[command(flatten)]
    connection: Connection,
}

impl Search {
    pub async fn run(self) -> Result<()> {
        // Standard input keeps a card number out of the shell's history.
        let query =
            if self.query == "-" { std::io::read_to_string(std::io::stdin())? } else { self.query };
        let page =
            self.connection.client()?.search(&query, self.limit, self.cursor.as_deref()).await?;
        if self.connection.json {
            return output::json(&page);
        }
        if !page.tokens.is_empty() {
            let rows: Vec<_> = page.tokens.iter().map(|token| json!(token)).collect();
            output::table(&["id", "type", "data", "status", "tags", "created_at"], &rows)?;
        }
        let more = page
            .next
            .map(|cursor| format!("; for more, add --cursor {cursor}"))
            .unwrap_or_default();
        output::line(format!("{} of {} tokens{more}", page.tokens.len(), page.total))
    }
}
