//! `tokenvault compact`

use std::io::IsTerminal;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use indicatif::HumanBytes;

use super::keys::rewrap;
use crate::audit::Auditor;
use crate::cli::flags::Storage;
use crate::cli::input::confirm;
use crate::cli::output;
use crate::domain::{Position, Timestamp};
use crate::keys::Prefer;
use crate::log::Chain;
use crate::maintenance::{self, Compacted, command_entry};
use crate::node::DeletionClock;

const REKEY_CHANGES: &str = "A rekey puts the log under new keys. This changes for the vault's users:
- Every fingerprint. One that is stored elsewhere no longer finds its token.
- The inbox key. A message that is sealed for the old one after the rekey is refused.
- The deterministic id of a value that the vault does not hold. Stored tokens keep their ids.
- Cursors of searches, lists and exports, which must start again. Those of the feed and of `audit --follow` go on.
- Backups, which need a new place. The old keys still open earlier backups, and the audit trail so far.
It cannot change what others hold too: API keys, webhook secrets, and the secrets of proxies. Replace those yourself.";

#[derive(clap::Args)]
pub struct Compact {
    /// Also drop each state that was superseded longer ago than this, such as 400d
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    keep_history: Option<Duration>,
    /// Put everything under new keys, as after a breach. Give a new master key before the old one
    #[arg(long)]
    rekey: bool,
    /// Only say what a rekey would change
    #[arg(long, requires = "rekey")]
    dry_run: bool,
    /// Do not ask before a rekey. It asks only in a terminal
    #[arg(long, requires = "rekey")]
    yes: bool,
    #[command(flatten)]
    storage: Storage,
}

impl Compact {
    pub async fn run(self) -> Result<()> {
        if self.rekey {
            output::line(REKEY_CHANGES)?;
            if self.dry_run {
                return Ok(());
            }
            if !self.yes && std::io::stdin().is_terminal() {
                confirm("")?;
            }
        }
        let name = if self.rekey { "compact --rekey" } else { "compact" };
        let (stores, keys) = self.storage.unlock(name).await?;
        if self.rekey {
            rewrap(&self.storage, &stores, &keys, Prefer::Service).await?;
            keys.root.begin_rekey().await?;
        }
        let mut now = Timestamp::now();
        // On NATS, a wrong clock is refused.
        if let Some(dir) = &stores.dir {
            let chain = Chain::new(&keys.root);
            let last = chain.last_commit(&*stores.log).await?.map_or(now, |it| it.recorded_at);
            let trusted = DeletionClock::open(dir.join(DeletionClock::FILE), last).time(now);
            if std::mem::replace(&mut now, trusted) != trusted {
                eprintln!(
                    "warning: the clock has jumped, or no node has run for a while, so the kept time counts back from {trusted}"
                );
            }
        }
        let Compacted { position, horizon, bytes, held_by, spared, rekeyed_at } =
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
                "Tokens and objects that keep their whole history, since they were shared, changed owners or have a hold in their tenant: {spared}."
            ))?;
        }
        if let Some(time) = rekeyed_at {
            let auditor = Auditor::new(Arc::clone(&stores.audit), Arc::clone(&keys), 1);
            auditor.record(command_entry("finished a rekey")).await?;
            auditor.flush().await?;
            output::line(format!(
                "Rekeyed the vault. Its inbox key is now {}.\n\
                 Each node now rebuilds its index. Once `tokenvault status` on each shows an index purged after {time}, \
                 remove the old master key everywhere, and take a backup.",
                BASE64_STANDARD.encode(keys.root.inbox_public_key()),
            ))?;
        }
        Ok(())
    }
}
