//! `tokenvault compact`

use std::time::Duration;

use anyhow::Result;
use indicatif::HumanBytes;

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::domain::{Position, Timestamp};
use crate::maintenance::{self, Compacted};
use crate::node::DeletionClock;
use crate::stores::chain_of;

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
        let mut now = Timestamp::now();
        // On NATS, a wrong clock is refused.
        if let Some(dir) = &stores.dir {
            let chain = chain_of(&keys.root);
            let last = chain.last_commit(&*stores.log).await?.map_or(now, |it| it.recorded_at);
            let trusted = DeletionClock::open(dir.join(DeletionClock::FILE), last).time(now);
            if std::mem::replace(&mut now, trusted) != trusted {
                eprintln!(
                    "warning: the clock has jumped, or no node has run for a while, so the kept time counts back from {trusted}"
                );
            }
        }
        let Compacted { position, horizon, bytes, held_by, spared } =
            maintenance::compact(&stores, &keys, self.keep_history, now).await?;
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
