//! `tokenvault backup` and `tokenvault restore`

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::maintenance::{self, BackupFiles, Findings, Inspection};
use crate::stores::Expecting;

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
    /// Go on although a key backup of an older release cannot say what happened after the log
    #[arg(long, conflicts_with = "keys_only")]
    accept_loss: bool,
}

impl Backup {
    pub async fn back_up(self) -> Result<()> {
        let files = self.files()?;
        if let Some((file, dir)) = self.storage.key_among_data() {
            bail!(
                "the master key is only in {}, so a loss of that folder would make this backup useless; \
                 run `tokenvault keys move --data-dir {}` first",
                file.display(),
                dir.display()
            );
        }
        let (stores, keys, auditor) = self.storage.unlock_with_auditor().await?;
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

    fn files(&self) -> Result<BackupFiles> {
        Ok(BackupFiles::new(&self.dir, self.keys_dir.as_deref())?)
    }
}

impl Restore {
    pub async fn restore(self) -> Result<()> {
        let (files, storage) = (self.backup.files()?, &self.backup.storage);
        let backup = Inspection::of(&files, &storage.master_keys()?).await?;
        if self.keys_only {
            let (stores, _) = storage.open(Expecting::LogOnly).await?;
            let position = maintenance::restore_keys(&stores, backup).await?;
            storage.unlock("restore --keys-only").await?;
            return output::line(format!(
                "Restored the keys of the log up to position {position}."
            ));
        }
        if let Some(doubt) = backup.findings.doubt().filter(|_| !self.accept_loss) {
            bail!(
                "{doubt}. Nothing was restored; add --accept-loss to go on, and then revoke those keys again"
            );
        }
        let (stores, _) = storage.open(Expecting::Empty).await?;
        let findings = maintenance::restore(&stores, backup, &files).await?;
        // Only now is there a vault whose audit trail can record this command.
        storage.unlock("restore").await?;
        if let Some(file) = storage.copy_found_key(&stores).await? {
            eprintln!("The restored vault's master key is in {}.", file.display());
        }
        describe("Restored the log", &findings, &files)
    }
}

pub fn describe(opening: &str, findings: &Findings, files: &BackupFiles) -> Result<()> {
    let Findings { position, recorded_at, tokens, erased, .. } = findings;
    output::line(format!(
        "{opening} up to position {position}, from {recorded_at}. Tokens: {tokens}. \
         Entities that were erased later, and stay erased: {erased}."
    ))?;
    if let Some(later) = &findings.later_keys {
        output::line(format!(
            "The keys are from a later backup. Tokens that were created in between, and are not in this log: {}. \
             Tokens that come from the key backup, since their history was erased: {}. \
             Tokens and objects that come from it, since they had left a person who is erased: {}.",
            later.tokens_missing, later.tokens_moved, later.parted
        ))?;
    }
    let as_of = findings.later_keys.as_ref().map_or(recorded_at, |later| &later.recorded_at);
    output::line(format!(
        "Applications and their API keys are as of {as_of}. After a restore, repeat any later revocation or erasure."
    ))?;
    match findings.audit_entries {
        Some(count) => output::line(format!("Audit entries: {count}.")),
        None => {
            eprintln!(
                "warning: {} is missing, so the audit trail starts anew",
                files.audit.display()
            );
            Ok(())
        }
    }
}
