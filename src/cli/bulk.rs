//! What the commands that change many tokens share.

use anyhow::{Result, ensure};

use super::commands::search::query_text;
use super::connection::Connection;
use super::{input, output};
use crate::domain::json::Members;
use crate::protocol::event::EventType;
use crate::transfer::matches::{BulkChange, Matches};
use crate::transfer::upload::{self, Summary};

#[derive(clap::Args)]
pub struct Caution {
    /// Do not ask first
    #[arg(long)]
    pub yes: bool,
    /// Count what would change, and change nothing
    #[arg(long, conflicts_with = "yes")]
    pub dry_run: bool,
}

#[derive(clap::Args)]
pub struct EveryMatch {
    /// Also change the tokens that several objects share, for them all
    #[arg(long)]
    for_all_owners: bool,
    #[command(flatten)]
    pub caution: Caution,
}

impl EveryMatch {
    pub async fn change(
        &self,
        connection: &Connection,
        query: String,
        kind: EventType,
        patch: Members,
    ) -> Result<()> {
        let (client, mut query, Caution { yes, dry_run }) =
            (connection.client()?, query_text(query)?, &self.caution);
        let verb = match kind {
            EventType::TokenArchived => "archive",
            EventType::TokenRestored => "restore",
            EventType::TokenDeleted => "delete",
            _ => "update",
        };
        if kind == EventType::TokenRestored && !query.trim().is_empty() {
            // Parsed alone first, so that no bracket of its own can undo these.
            crate::query::parse(&query)?;
            query = format!("({query}) AND status:archived");
        }
        let matches = Matches::of(&client, &query).await?;
        output::warnings(&matches.warnings);
        if !yes && !dry_run && matches.total > 0 {
            let ask = if kind == EventType::TokenDeleted { input::confirm } else { input::ask };
            ask(&format!(
                "This would {verb} {}.",
                output::quantity(&matches.total.into(), "token")
            ))?;
        }
        let rows = matches.rows(BulkChange { kind, patch, for_all_owners: self.for_all_owners });
        let Summary { applied, skipped, refused, .. } =
            upload::publish(&client, rows, *dry_run).await?;
        self.caution.report(
            &[(&format!("{verb}d"), applied), ("unchanged", skipped), ("refused", refused)],
            connection,
        )?;
        ensure!(refused == 0, "not every match was changed");
        Ok(())
    }
}

impl Caution {
    pub fn report(&self, counts: &[(&str, u64)], connection: &Connection) -> Result<()> {
        output::counts(
            counts,
            if self.dry_run { " (a dry run: nothing has changed)" } else { "" },
            connection.json,
        )
    }
}
