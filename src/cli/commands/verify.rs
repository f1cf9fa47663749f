//! `tokenvault verify`

use std::path::PathBuf;

use anyhow::Result;
use clap::builder::FalseyValueParser;

use super::backup::describe;
use crate::cli::flags::Storage;
use crate::cli::output;
use crate::cli::point_in_time::PointInTime;
use crate::domain::Timestamp;
use crate::maintenance::{self, BackupPlaces, Inspection, Verified};

#[derive(clap::Args)]
pub struct Verify {
    /// Check only the log, the keys and the audit trail, which can be done while the node serves
    #[arg(long, env = "TOKENVAULT_SKIP_INDEX", value_parser = FalseyValueParser::new())]
    skip_index: bool,
    /// Check this backup in place of the vault: every commit, entity and audit batch. It stores nothing
    #[arg(long, value_name = "PLACE")]
    backup: Option<PathBuf>,
    /// The place of that backup's keys, if they are kept apart
    #[arg(long, env = "TOKENVAULT_KEYS_DIR", value_name = "PLACE")]
    keys_dir: Option<PathBuf>,
    #[command(flatten)]
    storage: Storage,
}

impl Verify {
    pub async fn run(mut self) -> Result<()> {
        if let Some(place) = &self.backup {
            let places = BackupPlaces::new(place, self.keys_dir.as_deref())?;
            let findings =
                Inspection::of(&places, &self.storage.master_keys()?, None).await?.findings;
            findings
                .doubt()
                .iter()
                .for_each(|doubt| eprintln!("warning: {doubt}. A restore will need --accept-loss"));
            return describe("The backup is whole", &findings, &places);
        }
        let is_point_in_time = PointInTime::adopt(&mut self.storage)?.is_some();
        let index = self.storage.index_dir();
        let checks_index = index.exists() && !self.skip_index && !is_point_in_time;
        let remedy = "stop the node to verify its index, or pass --skip-index";
        let _lock = checks_index.then(|| self.storage.lock(remedy)).transpose()?;
        let (stores, keys) = self.storage.unlock("verify").await?;
        let scratch = self.storage.scratch_dir()?;
        let index = checks_index.then_some(index.as_path());
        let Verified { head, trail, index_position } =
            maintenance::verify(stores, keys, index, scratch.path()).await?;
        let (position, foreign) = (head.position, head.foreign_messages());
        output::line(format!("The chain and the keys are whole up to position {position}."))?;
        output::line(format!(
            "The audit trail is whole{}, from {}. Entries: {}.",
            if trail.has_loss { " but for a loss that was accepted" } else { "" },
            trail.since.unwrap_or_else(Timestamp::now),
            trail.entries
        ))?;
        if foreign > 0 {
            output::line(format!("Foreign messages in the log, which were skipped: {foreign}."))?;
        }
        output::line(index_position.map_or("No index was checked.".to_owned(), |position| {
            format!("The index equals a fresh replay up to its position, {position}.")
        }))
    }
}
