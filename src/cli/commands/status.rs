//! `tokenvault status`

use anyhow::Result;
use indicatif::HumanBytes;

use crate::cli::connection::Connection;
use crate::cli::output;

#[derive(clap::Args)]
pub struct StatusCommand {
    #[command(flatten)]
    connection: Connection,
}

impl StatusCommand {
    pub async fn run(self) -> Result<()> {
        let status = self.connection.client()?.status().await?;
        if self.connection.json {
            return output::json(&status);
        }
        let lines = [
            ("as of position", status.as_of),
            ("log position", Some(status.log_position)),
            ("index position", Some(status.index_position)),
            ("rebuild position", status.rebuild_position),
            ("erasures pending", Some(status.erasures_pending)),
            ("foreign messages", Some(status.foreign_messages)),
        ];
        for (name, number) in lines {
            number.iter().try_for_each(|number| output::line(format!("{name:18}{number}")))?;
        }
        let rebuilding = if status.rebuilding { "yes" } else { "no" };
        output::line(format!("{:18}{rebuilding}", "rebuilding"))?;
        status
            .index_purged_at
            .iter()
            .try_for_each(|at| output::line(format!("{:18}{at}", "index purged at")))?;
        if status.rekey_unfinished {
            output::line(
                "A rekey is not finished. Unless it is still running, run `tokenvault compact --rekey` again.",
            )?;
        }
        for (name, size) in &status.stores {
            let limit = size.limit_bytes.map(|bytes| format!(" of {}", HumanBytes(bytes)));
            let (name, held) = (format!("{name} store"), HumanBytes(size.bytes));
            output::line(format!("{name:18}{held}{}", limit.unwrap_or_default()))?;
        }
        if status.deletes_held_seconds > 0 {
            output::line(format!(
                "The clock has jumped {} s ahead, or the node was stopped for that long. Deletes by time wait for up to a day.",
                status.deletes_held_seconds
            ))?;
        }
        if status.rebuild_failed {
            output::line("The last rebuild failed. The node's log has the cause.")?;
        }
        Ok(())
    }
}
