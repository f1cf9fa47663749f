//! `tokenvault backup` and `tokenvault restore`

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::maintenance::{self, BackupFiles};
use crate::vault::Expecting;

#[derive(clap::Args)]
pub struct Backup {
    /// The backup's folder
    dir: PathBuf,
    /// The folder of the keys' file, if it is kept apart. A restore can take the keys of a later backup
    #[arg(long, env = "TOKENVAULT_KEYS_DIR", value_name = "DIR")]
    keys_dir: Option<PathBuf>,
    #[command(flatten)]
    storage: Storage,
}

#[derive(clap::Args)]
pub struct Restore {
    #[command(flatten)]
    backup: Backup,
    /// Keep the log that is there, and put back only its lost key store
    #[arg(long, env = "TOKENVAULT_KEYS_ONLY")]
    keys_only: bool,
}

impl Backup {
    pub async fn back_up(self) -> Result<()> {
        let (stores, keys, auditor) = self.storage.unlock_with_auditor().await?;
        let files = self.files();
        let position = maintenance::back_up(&stores, &keys, &auditor, &files).await?;
        if let Err(cause) = auditor.flush().await {
            eprintln!("warning: this backup's audit entry is only in the backup itself: {cause}");
        }
        output::line(format!(
            "Saved the log up to position {position} in {}, and the keys in {}.",
            files.log.display(),
            files.keys.display()
        ))
    }

    fn files(&self) -> BackupFiles {
        BackupFiles::new(&self.dir, self.keys_dir.as_deref())
    }
}

impl Restore {
    pub async fn restore(self) -> Result<()> {
        let (files, storage) = (self.backup.files(), &self.backup.storage);
        if self.keys_only {
            let (stores, master) = storage.open(Expecting::LogOnly).await?;
            let position = maintenance::restore_keys(&stores, master, &files).await?;
            storage.unlock("restore --keys-only").await?;
            return output::line(format!(
                "Restored the keys of the log up to position {position}."
            ));
        }
        let (stores, master) = storage.open(Expecting::Empty).await?;
        let (position, erased) = maintenance::restore(&stores, master, &files).await?;
        if !files.audit.exists() {
            eprintln!(
                "warning: {} is missing, so the audit trail starts anew",
                files.audit.display()
            );
        }
        // Only now is there a vault whose audit trail can record this command.
        storage.unlock("restore").await?;
        output::line(format!(
            "Restored the log up to position {position}. Entities that were erased later, and stay erased: {erased}."
        ))
    }
}
