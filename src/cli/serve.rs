//! `tokenvault serve`

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::FalseyValueParser;
use clap::value_parser;

use super::listen::{Listen, Vendors};
use super::logging::Logging;
use super::output;
use super::past::Past;
use super::storage::Storage;
use crate::api::{self, Listener, Service};
use crate::backend::nats::Nats;
use crate::domain::Error;
use crate::domain::application::generate_key;
use crate::index::Tuning;
use crate::vault::{Expecting, Options, Vault};

const BOOTSTRAP_KEY_CHARS_MIN: usize = 10;
/// Longer than the minute for which load balancers keep an idle connection.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(75);

#[derive(clap::Args)]
pub struct Serve {
    /// The key of a new vault's admin. Without it, one is made and shown once
    #[arg(long, env = "TOKENVAULT_BOOTSTRAP_KEY", hide_env_values = true, value_name = "KEY")]
    bootstrap_key: Option<String>,
    /// Follow the log and answer reads, but take no writes
    #[arg(long, env = "TOKENVAULT_READ_ONLY", value_parser = FalseyValueParser::new())]
    read_only: bool,
    #[command(flatten)]
    listen: Listen,
    #[command(flatten)]
    storage: Storage,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    vendors: Vendors,
    #[command(flatten)]
    logging: Logging,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Retention and limits")]
struct Limits {
    /// Delete tokens that have been archived or expired for this long, such as 30d
    #[arg(long, env = "TOKENVAULT_ARCHIVE_RETENTION", value_name = "DURATION", value_parser = humantime::parse_duration)]
    archive_retention: Option<Duration>,
    /// Drop audit entries after this long, such as 400d
    #[arg(long, env = "TOKENVAULT_AUDIT_RETENTION", value_name = "DURATION", value_parser = humantime::parse_duration)]
    audit_retention: Option<Duration>,
    /// How many audit entries may wait for their store before requests are refused
    #[arg(long, env = "TOKENVAULT_AUDIT_BUFFER", default_value_t = Options::default().audit_buffer, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    audit_buffer: u32,
    /// How long searches go on while the log is unreachable
    #[arg(long, env = "TOKENVAULT_STALE_AFTER", default_value = "5m", value_name = "DURATION", value_parser = humantime::parse_duration)]
    stale_after: Duration,
    /// Requests and guessed values a second, for each application on this node
    #[arg(long, env = "TOKENVAULT_RATE_LIMIT", default_value_t = Options::default().rate_limit, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    rate_limit: u32,
    /// Failed logins a minute, for each address
    #[arg(long, env = "TOKENVAULT_FAILED_LOGINS", default_value_t = Options::default().failed_logins, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    failed_logins: u32,
    /// How long a client may idle, or stall in a request or reply. 75s by default, and 30s at most for a body
    #[arg(long, env = "TOKENVAULT_CLIENT_TIMEOUT", value_name = "DURATION", value_parser = humantime::parse_duration)]
    client_timeout: Option<Duration>,
    /// The size of sled's cache. It is most of a node's memory
    #[arg(long, env = "TOKENVAULT_CACHE_MIB", default_value_t = (Tuning::default().cache_bytes >> 20) as u32, value_name = "MIB", value_parser = value_parser!(u32).range(1..))]
    cache_mib: u32,
    /// How many events collect in memory before they go to the index's files
    #[arg(long, env = "TOKENVAULT_FLUSH_EVENTS", default_value_t = Tuning::default().flush_events as u32, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    flush_events: u32,
}

impl Serve {
    pub async fn run(mut self) -> Result<()> {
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

        let (_lock, past) = (self.storage.lock()?, Past::adopt(&mut self.storage)?);
        self.read_only |= past.is_some();
        let is_known = self.read_only || self.storage.index_dir().exists();
        let options = self.options(past)?;
        let (stores, master) =
            self.storage.open(if is_known { Expecting::Existing } else { Expecting::Any }).await?;
        let nats = stores.nats.clone();
        let vault = Vault::open(stores, master, &self.storage.index_dir(), options).await?;
        tracing::info!(%address, resumed_at = vault.position(), "listening");
        let service = Service { nats: nats.clone(), ..self.vendors.service(&vault, bins) };
        let patience = self.limits.client_timeout.unwrap_or(CLIENT_TIMEOUT);
        run_with(patience, listener, service, signal, self.work(&vault, nats.as_ref(), address))
            .await
    }

    fn options(&self, past: Option<Past>) -> Result<Options> {
        let Limits {
            archive_retention,
            audit_retention,
            audit_buffer,
            stale_after,
            rate_limit,
            failed_logins,
            client_timeout,
            cache_mib,
            flush_events,
        } = self.limits;
        ensure!(
            stale_after >= Duration::from_secs(3),
            "--stale-after must be 3s or more, since the log is polled every second"
        );
        ensure!(
            audit_retention.is_none_or(|retention| retention >= Duration::from_secs(1)),
            "--audit-retention must be 1s or more"
        );
        ensure!(
            client_timeout.is_none_or(|timeout| (1..=86_400).contains(&timeout.as_secs())),
            "--client-timeout must be from 1s to 24h"
        );
        let tuning =
            Tuning { cache_bytes: u64::from(cache_mib) << 20, flush_events: flush_events as usize };
        let mut options = Options {
            is_read_only: self.read_only,
            archive_retention,
            audit_retention,
            audit_buffer,
            stale_after,
            rate_limit,
            failed_logins,
            tuning,
            ..Options::default()
        };
        if let Some(Past { position, time, .. }) = past {
            (options.frozen_at, options.clock) = (Some(position), Arc::new(move || time));
        }
        Ok(options)
    }

    /// Never ends, unless it fails.
    async fn work(
        &self,
        vault: &Arc<Vault>,
        nats: Option<&Nats>,
        address: SocketAddr,
    ) -> Result<()> {
        vault.caught_up().await?;
        let mut doors = None;
        if !self.read_only {
            let key = self.bootstrap_key.clone().unwrap_or_else(generate_key);
            if patiently(|| vault.found(key.clone())).await? && self.bootstrap_key.is_none() {
                // Not in the log, which is often shipped elsewhere.
                output::line(format!(
                    "This is a new vault. The key of its application `admin` is shown only now:\n\n    export TOKENVAULT_API_KEY={key}\n"
                ))?;
            }
            if let Some(nats) = nats {
                doors = Some(patiently(|| api::nats::open(nats, vault)).await?);
            }
        }
        tracing::info!(%address, position = vault.position(), "ready");
        futures_util::future::OptionFuture::from(doors).await;
        std::future::pending().await
    }
}

/// Serves until the signal comes, `work` ends or the vault fails. Then it lets requests finish and saves the index.
pub async fn run_node(
    listener: Listener,
    service: Service,
    signal: impl Future<Output = ()>,
    work: impl Future<Output = Result<()>>,
) -> Result<()> {
    run_with(CLIENT_TIMEOUT, listener, service, signal, work).await
}

async fn run_with(
    patience: Duration,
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
    api::serve(listener, api::router(service), patience, end).await;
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

/// A node that is already answering reads waits out an outage instead of stopping.
async fn patiently<T, F: Future<Output = Result<T, Error>>>(attempt: impl Fn() -> F) -> Result<T> {
    loop {
        match attempt().await {
            Err(Error::Unavailable(cause)) => tracing::warn!(cause, "start-up waits"),
            settled => return Ok(settled?),
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}
