//! `tokenvault status`

use anyhow::Result;

use crate::cli::connection::Connection;
use crate::cli::output;

#[derive(clap::Args)]
pub struct Status {
    #[command(flatten)]
    connection: Connection,
}

impl Status {
    pub async fn run(self) -> Result<()> {
        let status = self.connection.client()?.status().await?;
        if self.connection.json {
            return output::json(&status);
        }
        output::line(format!("log position      {}", status.log_position))?;
        output::line(format!("index position    {}", status.index_position))?;
        output::line(format!(
            "rebuilding        {}",
            if status.rebuilding { "yes" } else { "no" }
        ))?;
        output::line(format!("erasures pending  {}", status.erasures_pending))?;
        output::line(format!("foreign messages  {}", status.foreign_messages))
    }
}
