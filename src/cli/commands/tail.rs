//! `tokenvault tail`

use std::time::Duration;

use anyhow::Result;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::cli::connection::{Connection, patiently};
use crate::cli::flags::CursorFile;
use crate::cli::output;

#[derive(clap::Args)]
pub struct Tail {
    #[command(flatten)]
    cursor_file: CursorFile,
    /// Where to begin if no cursor is saved: start, now or a cursor
    #[arg(long, default_value = "start", value_name = "PLACE", allow_hyphen_values = true)]
    from: String,
    /// Stop at the log's end, instead of waiting for more
    #[arg(long)]
    no_wait: bool,
    #[command(flatten)]
    connection: Connection,
}

/// Each change stays text, so that no number is rounded.
#[derive(Deserialize)]
struct Page {
    changes: Vec<Box<RawValue>>,
    next: String,
    more: bool,
}

impl Tail {
    pub async fn run(self) -> Result<()> {
        let client = self.connection.client()?;
        let mut cursor = self.cursor_file.saved()?.unwrap_or_else(|| self.from.clone());
        // The first call does not wait, so that `now` and a wrong address are settled at once.
        let mut wait = Duration::ZERO;
        loop {
            let read = || client.changes_as(Some(&cursor), wait);
            let page: Page = patiently(!wait.is_zero(), read).await?;
            page.changes.iter().try_for_each(|change| output::line(change.get()))?;
            if page.next != cursor {
                self.cursor_file.save(&page.next)?;
            }
            if self.no_wait && !page.more {
                return Ok(());
            }
            (cursor, wait) = (page.next, if self.no_wait { Duration::ZERO } else { Duration::MAX });
        }
    }
}
