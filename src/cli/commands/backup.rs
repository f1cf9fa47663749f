//! `tokenvault backup` and `tokenvault restore`

use std::path::PathBuf;

use anyhow::{Result, bail};

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::domain::Position;
use crate::maintenance::{self, BackupPlaces, Findings, Inspection, Until};
use crate::stores::Expecting;

#[derive(clap::Args)]
pub struct Backup {
    /// A folder, or an s3://, gs:// or az:// URL. A later backup there adds what is new, and replaces the keys
    place: PathBuf,
    /// The place of the keys' file, if it is kept apart. A restore can take the keys of a later backup
    #[arg(long, env = "TOKENVAULT_KEYS_DIR", value_name = "PLACE")]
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
    /// Restore the tokens as they stood at this time or position. Later erasures and revocations still hold
    #[arg(long, value_name = "TIME|POSITION", conflicts_with = "keys_only")]
    until: Option<Until>,
}

impl Backup {
    pub async fn back_up(self) -> Result<()> {
        let places = self.places()?;
        if let Some((file, dir)) = self.storage.key_among_data() {
            bail!(
                "the master key is only in {}, so a loss of that folder would make this backup useless; \
                 run `tokenvault keys move --data-dir {}` first",
                file.display(),
                dir.display()
            );
        }
        let (stores, keys, auditor) = self.storage.unlock_with_auditor().await?;
        let [before, position] = maintenance::back_up(&stores, &keys, &auditor, &places).await?;
        if let Err(cause) = auditor.flush().await {
            eprintln!("warning: this backup's audit entry is only in the backup itself: {cause}");
        }
        let earlier =
            (before > Position(0)).then(|| format!(", which had it up to position {before}"));
        output::line(format!(
            "Saved the log up to position {position} in {}{}, and the keys in {}.",
            places.main,
            earlier.unwrap_or_default(),
            places.keys()
        ))
    }

    fn places(&self) -> Result<BackupPlaces> {
        Ok(BackupPlaces::new(&self.place, self.keys_dir.as_deref())?)
    }
}

impl Restore {
    pub async fn restore(self) -> Result<()> {
        let (places, storage) = (self.backup.places()?, &self.backup.storage);
        let backup = Inspection::of(&places, &storage.master_keys()?, self.until).await?;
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
        let findings = maintenance::restore(&stores, backup).await?;
        // Only now is there a vault whose audit trail can record this command.
        storage.unlock("restore").await?;
        if let Some(file) = storage.copy_found_key(&stores).await? {
            eprintln!("The restored vault's master key is in {}.", file.display());
        }
        describe("Restored the log", &findings, &places)
    }
}

pub fn describe(opening: &str, findings: &Findings, places: &BackupPlaces) -> Result<()> {
    let Findings { position, recorded_at, tokens, erased, .. } = findings;
    output::line(format!(
        "{opening} up to position {position}, from {recorded_at}. Tokens: {tokens}. \
         Entities that were erased later, and stay erased: {erased}."
    ))?;
    if let Some(later) = &findings.later_keys {
        output::line(format!(
            "The keys are later than that. Tokens that were created in between, and are not in this log: {}. \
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
                "warning: {}/audit.backup is missing, so the audit trail starts anew",
                places.main
            );
            Ok(())
        }
    }
}
