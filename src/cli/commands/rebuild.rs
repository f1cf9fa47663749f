//! `tokenvault rebuild`

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use indicatif::{ProgressBar, ProgressStyle};

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::cli::point_in_time::PointInTime;
use crate::cli::server::shutdown_signal;
use crate::domain::Position;
use crate::index::Tuning;
use crate::maintenance::Until;
use crate::write::Follower;

#[derive(clap::Args)]
#[command(after_help = "The node must be stopped, unless you build --into another folder.
To rebuild the index of a running node, send it POST /vault/v1/rebuild.")]
pub struct RebuildCommand {
    /// Build the vault as it stood at this time or position, to be served read-only
    #[arg(long, env = "TOKENVAULT_UNTIL", value_name = "TIME|POSITION")]
    until: Option<Until>,
    /// The new data folder for that. By default, one beside --data-dir
    #[arg(long, env = "TOKENVAULT_INTO", requires = "until", value_name = "DIR")]
    into: Option<PathBuf>,
    #[command(flatten)]
    storage: Storage,
}

impl RebuildCommand {
    pub async fn run(mut self) -> Result<()> {
        let signal = shutdown_signal()?;
        let mut point_in_time = PointInTime::adopt(&mut self.storage)?;
        let (stores, keys) = self.storage.unlock("rebuild").await?;
        let mut target = self.storage.clone();
        if let Some(until) = self.until {
            let (position, time) = until.find(&stores, &keys).await?;
            point_in_time = Some(PointInTime::new(position, time, &self.storage)?);
            target.data_dir = self.folder_for(position);
        }
        let _lock = target.lock("stop it first, or send it POST /vault/v1/rebuild")?;
        point_in_time.iter().try_for_each(|point_in_time| point_in_time.mark(&mut target))?;

        let frozen_at = point_in_time.as_ref().map(|point_in_time| point_in_time.position);
        let index = target.index_dir();
        let follower =
            Follower::for_rebuild(&stores, &keys, &index, Tuning::default(), frozen_at).await?;
        let position = replay(Arc::new(follower), signal).await?;
        output::line(match point_in_time {
            None => format!("Rebuilt the index up to position {position}."),
            Some(point_in_time) => format!(
                "Built the vault as of position {}. Serve it with the same log and master key: tokenvault serve --data-dir {}",
                point_in_time.position,
                target.data_dir.display()
            ),
        })
    }

    fn folder_for(&self, position: Position) -> PathBuf {
        // Without a final slash, so that the new folder is beside this one and not in it.
        let source = self.storage.data_dir.components().as_path().display();
        self.into.clone().unwrap_or_else(|| format!("{source}-until-{position}").into())
    }
}

/// Makes the follower's index the current one, and gives its position.
async fn replay(follower: Arc<Follower>, stop: impl Future<Output = ()>) -> Result<Position> {
    let position = || follower.progress.borrow().position;
    if position() > Position(0) {
        eprintln!("Resuming at position {}.", position());
    }
    let progress = tokio::spawn(show_progress(Arc::clone(&follower)));
    let work = async {
        follower.catch_up().await?;
        follower.index.searchable().await
    };
    let outcome = tokio::select! {
        outcome = work => outcome.map_err(anyhow::Error::from),
        () = stop => Err(anyhow!("interrupted; run the same command to resume")),
    };
    progress.abort();
    follower.index.close()?;
    outcome?;
    follower.index.make_current()?;
    Ok(position())
}

/// A bar on a terminal, and elsewhere a line for each tenth.
async fn show_progress(follower: Arc<Follower>) -> Result<()> {
    let style =
        ProgressStyle::with_template("{wide_bar} position {human_pos} of {human_len}, {eta} left")?;
    let (bar, mut changes) = (ProgressBar::new(0).with_style(style), follower.progress.subscribe());
    let mut shown = None;
    loop {
        let progress =
            changes.wait_for(|progress| progress.log_position > Position(0)).await?.clone();
        bar.set_length(progress.log_position.0);
        bar.set_position(progress.position.0);
        let tenth = Some(progress.position.0 * 10 / progress.log_position.0);
        if !std::io::stderr().is_terminal() && std::mem::replace(&mut shown, tenth) != tenth {
            eprintln!("position {} of {}", progress.position, progress.log_position);
        }
        changes.changed().await?;
    }
}
