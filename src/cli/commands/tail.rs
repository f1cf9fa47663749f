//! `tokenvault tail`

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::backend::file::{IfPresent, write_whole};
use crate::cli::connection::Connection;
use crate::cli::output;

const RETRY_AFTER: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Tail {
    /// Go on from the cursor in this file, and save it there after each page
    #[arg(long, value_name = "FILE")]
    cursor_file: Option<PathBuf>,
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
        let mut cursor = self.saved()?.unwrap_or_else(|| self.from.clone());
        // The first call does not wait, so that `now` and a wrong address are settled at once.
        let mut wait = Duration::ZERO;
        loop {
            let page: Page = match client.changes_as(Some(&cursor), wait).await {
                Err(cause) if cause.is_transient() && !wait.is_zero() => {
                    eprintln!("warning: {cause}; trying again");
                    tokio::time::sleep(RETRY_AFTER).await;
                    continue;
                }
                page => page?,
            };
            page.changes.iter().try_for_each(|change| output::line(change.get()))?;
            if let Some(file) = self.cursor_file.as_ref().filter(|_| page.next != cursor) {
                write_whole(file, page.next.as_bytes(), IfPresent::Replace)
                    .with_context(|| format!("cannot write {}", file.display()))?;
            }
            if self.no_wait && !page.more {
                return Ok(());
            }
            (cursor, wait) = (page.next, if self.no_wait { Duration::ZERO } else { Duration::MAX });
        }
    }

    fn saved(&self) -> Result<Option<String>> {
        let Some(file) = &self.cursor_file else { return Ok(None) };
        match std::fs::read_to_string(file) {
            Ok(text) => Ok(Some(text.trim().to_owned()).filter(|cursor| !cursor.is_empty())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error).with_context(|| format!("cannot read {}", file.display())),
        }
    }
}
