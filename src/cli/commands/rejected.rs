//! `tokenvault rejected`

use anyhow::Result;

use crate::cli::connection::Connection;

#[derive(clap::Args)]
pub struct Rejected {
    #[command(flatten)]
    connection: Connection,
}

impl Rejected {
    pub async fn run(self) -> Result<()> {
        self.connection
            .print_pages(
                "/vault/v1/rejected?",
                "rejections",
                &["sequence", "event_ids", "reason", "errors"],
            )
            .await
    }
}
