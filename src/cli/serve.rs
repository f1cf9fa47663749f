//! `tokenvault serve`

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::listen::{Listen, Vendors};
use super::logging::Logging;
use super::output;
use super::storage::{Opened, Storage};
use crate::api::{self, Listener, Service};
use crate::domain::application::generate_key;
use crate::vault::{Options, Vault};

const BOOTSTRAP_KEY_CHARS_MIN: usize = 10;

#[derive(clap::Args)]
pub struct Serve {
    /// The key of a new vault's admin. Without it, one is made and shown once
    #[arg(long, env = "TOKENVAULT_BOOTSTRAP_KEY", hide_env_values = true, value_name = "KEY")]
    bootstrap_key: Option<String>,
    /// How long searches go on while the log is unreachable
    #[arg(long, env = "TOKENVAULT_STALE_AFTER", default_value_t = 300, value_name = "SECONDS", value_parser = clap::value_parser!(u64).range(5..))]
    stale_after: u64,
    /// The size of sled's cache. Memory use is a few times this
    #[arg(long, env = "TOKENVAULT_CACHE_MIB", default_value_t = 128, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    cache_mib: u32,
    #[command(flatten)]
    listen: Listen,
    #[command(flatten)]
    storage: Storage,
    #[command(flatten)]
    vendors: Vendors,
    #[command(flatten)]
    logging: Logging,
}

impl Serve {
    pub async fn run(self) -> Result<()> {
        self.logging.start();
        let is_usable = |key: &String| {
            key.len() >= BOOTSTRAP_KEY_CHARS_MIN && key.bytes().all(|byte| byte.is_ascii_graphic())
        };
        ensure!(
            self.bootstrap_key.iter().all(is_usable),
            "TOKENVAULT_BOOTSTRAP_KEY must have {BOOTSTRAP_KEY_CHARS_MIN} or more ASCII characters, and no spaces"
        );
        let signal = shutdown_signal()?;
        let (listener, bins) = (self.listen.bind().await?, self.vendors.bins()?);
        let address = listener.socket.local_addr()?;

        let Opened { stores, master, lock: _lock } = self.storage.open().await?;
        let mut options =
            Options { stale_after: Duration::from_secs(self.stale_after), ..Options::default() };
        options.tuning.cache_bytes = u64::from(self.cache_mib) << 20;
        let vault = Vault::open(stores, master, &self.storage.index_dir(), options).await?;
        tracing::info!(%address, resumed_at = vault.position(), "listening");
        run_node(listener, self.vendors.service(&vault, bins), signal, async {
            self.become_ready(&vault, address).await?;
            std::future::pending().await
        })
        .await
    }

    async fn become_ready(&self, vault: &Vault, address: SocketAddr) -> Result<()> {
        vault.caught_up().await?;
        let key = self.bootstrap_key.clone().unwrap_or_else(generate_key);
        if vault.found(key.clone()).await? && self.bootstrap_key.is_none() {
            // Not in the log, which is often shipped elsewhere.
            output::line(format!(
                "This is a new vault. The key of its application `admin` is shown only now:\n\n    export TOKENVAULT_API_KEY={key}\n"
            ))?;
        }
        tracing::info!(%address, position = vault.position(), "ready");
        Ok(())
    }
}

/// Serves until the signal comes, `work` ends or the vault fails. Then it lets requests finish and saves the index.
pub async fn run_node(
    listener: Listener,
    service: Service,
    signal: impl Future<Output = ()>,
    work: impl Future<Output = Result<()>>,
) -> Result<()> {
    let vault = Arc::clone(&service.vault);
    let mut outcome = Ok(());
    let end = async {
        outcome = tokio::select! {
            () = signal => Ok(()),
            outcome = work => outcome,
            failure = vault.failure() => Err(failure.into()),
        };
        tracing::info!("stopping");
    };
    api::serve(listener, api::router(service), end).await;
    let closed = vault.close().await;
    outcome.and(closed.context("cannot save the index; the next start will read it from the log"))
}

/// Listens from the moment it is called, so that no signal is missed during start-up.
#[cfg(unix)]
pub fn shutdown_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn shutdown_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
