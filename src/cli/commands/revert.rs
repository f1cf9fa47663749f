//! `tokenvault revert`

use anyhow::{Result, ensure};

use crate::cli::bulk::Caution;
use crate::cli::connection::Connection;
use crate::cli::input;
use crate::domain::Timestamp;
use crate::domain::time::end_of;
use crate::transfer::revert::{Revert, RevertSink, application_id};
use crate::transfer::upload::{self, Counting, Summary};

#[derive(clap::Args)]
#[command(
    after_help = "Each token gets back the state that it had before, and one that the application created is archived.
What it cannot undo is listed, and the exit status is then 1: deletes, and tokens that someone else has changed since."
)]
pub struct RevertCommand {
    /// Whose changes to undo
    #[arg(long, visible_alias = "app", value_name = "NAME|ID")]
    application: String,
    /// From this time on
    #[arg(long, value_name = "TIME")]
    since: Timestamp,
    /// Before this time, or to the end of this day
    #[arg(long, value_name = "TIME", value_parser = end_of)]
    until: Option<Timestamp>,
    #[command(flatten)]
    caution: Caution,
    #[command(flatten)]
    connection: Connection,
}

impl RevertCommand {
    pub async fn run(self) -> Result<()> {
        let (client, since, Caution { yes, dry_run }) =
            (self.connection.client()?, self.since, &self.caution);
        ensure!(self.until.is_none_or(|until| until > since), "--until must be after --since");
        let application_id = application_id(&client, &self.application, since).await?;
        let revert = Revert { client: client.clone(), application_id, since, until: self.until };
        if !yes && !dry_run {
            input::ask(&format!(
                "This would undo what that application has done to tokens since {since}. --dry-run counts them."
            ))?;
        }
        let Summary { applied, refused, .. } = match dry_run {
            true => upload::run(&mut Counting, revert.rows()).await?,
            false => upload::run(&mut RevertSink(&client), revert.rows()).await?,
        };
        self.caution.report(&[("reverted", applied), ("left", refused)], &self.connection)?;
        ensure!(refused == 0, "not every change can be undone");
        Ok(())
    }
}
