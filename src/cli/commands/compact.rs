//! `tokenvault compact`

use std::time::Duration;

use anyhow::Result;
use indicatif::HumanBytes;

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::domain::Position;
use crate::maintenance::{self, Compacted};

#[derive(clap::Args)]
pub struct Compact {
    /// Also drop each state that was superseded longer ago than this, such as 400d
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    keep_history: Option<Duration>,
    #[command(flatten)]
    storage: Storage,
}

impl Compact {
    pub async fn run(self) -> Result<()> {
        let (stores, keys) = self.storage.unlock("compact").await?;
        let Compacted { position, horizon, bytes, held_by, spared } =
            maintenance::compact(&stores, &keys, self.keep_history).await?;
        let [before, after] = bytes.map(HumanBytes);
        output::line(format!(
            "Compacted the log up to position {position}, from {before} to {after}."
        ))?;
        if horizon.feed > Position(1) {
            output::line(format!("The feed has every delete from position {} on.", horizon.feed))?;
        }
        if horizon.history > Position(1) {
            output::line(format!(
                "States that were superseded by position {} are dropped.",
                horizon.history
            ))?;
        }
        if let Some(name) = held_by {
            output::line(format!(
                "The subscription {name} is behind, so all that it has yet to deliver is kept."
            ))?;
        }
        if spared > 0 {
            output::line(format!(
                "Tokens and objects that keep their whole history, since they were shared or changed owners: {spared}."
            ))?;
        }
        Ok(())
    }
}
