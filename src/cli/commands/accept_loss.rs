//! `tokenvault accept-loss`

use anyhow::{Context, Result, ensure};

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::maintenance::Loss;

#[derive(clap::Args)]
#[command(after_help = "Stop every node first. Without --yes, this only shows what is lost.")]
pub struct AcceptLoss {
    /// Accept it. What the lost commits did is undone: a key that they revoked works again
    #[arg(long)]
    yes: bool,
    #[command(flatten)]
    storage: Storage,
}

impl AcceptLoss {
    pub async fn run(self) -> Result<()> {
        let _lock = self.storage.lock("stop every node before you accept a loss")?;
        let (stores, keys, auditor) = self.storage.unlock_with_auditor().await?;
        let index = self.storage.index_dir();
        let loss = Loss::find(&stores, &keys, &index).await?;
        if loss.findings.is_empty() {
            return output::line("Nothing is lost, so nothing was changed.");
        }
        loss.findings.iter().try_for_each(output::line)?;
        ensure!(self.yes, "nothing was changed; to accept this loss, run it again with --yes");
        loss.accept(&stores, &keys, &auditor).await?;
        if loss.is_in_index {
            std::fs::remove_dir_all(&index)
                .with_context(|| format!("cannot remove {}; delete it", index.display()))?;
        }
        output::line(match loss.is_in_log {
            false => "The loss is accepted.".to_owned(),
            true => format!(
                "The loss is accepted, and the log goes on from position {}. Delete the index folder of every other node. \
                 Then revoke again any key that the lost commits revoked.",
                loss.head.position
            ),
        })
    }
}
