//! `tokenvault serve`

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::builder::FalseyValueParser;

use crate::api::{self, Service};
use crate::backend::background;
use crate::backend::nats::Nats;
use crate::cli::flags::{Destinations, Limits, Listen, Logging, Storage, Vendors};
use crate::cli::output;
use crate::cli::point_in_time::PointInTime;
use crate::cli::server::{Server, shutdown_signal};
use crate::domain::Error;
use crate::domain::api_key::generate_key;
use crate::node::{Node, Options};
use crate::stores::Expecting;

const BOOTSTRAP_KEY_CHARS_MIN: usize = 10;
const OPENING_NATS: &str = "opening its NATS subjects";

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
    destinations: Destinations,
    #[command(flatten)]
    vendors: Vendors,
    #[command(flatten)]
    logging: Logging,
}

impl Serve {
    pub async fn run(mut self) -> Result<()> {
        self.logging.start();
        background::start_pool();
        let is_usable = |key: &String| {
            key.len() >= BOOTSTRAP_KEY_CHARS_MIN && key.bytes().all(|byte| byte.is_ascii_graphic())
        };
        ensure!(
            self.bootstrap_key.iter().all(is_usable),
            "TOKENVAULT_BOOTSTRAP_KEY must have {BOOTSTRAP_KEY_CHARS_MIN} or more ASCII characters, and no spaces"
        );
        let signal = shutdown_signal()?;
        let listener = self.listen.bind().await?;
        let bins = self.vendors.bins()?;
        let address = listener.socket.local_addr()?;

        let _lock = self.storage.lock("each node needs its own --data-dir")?;
        let point_in_time = PointInTime::adopt(&mut self.storage)?;
        self.read_only |= point_in_time.is_some();
        // A lost log must not be replaced by a new vault without a word.
        let is_known = self.read_only || self.storage.index_dir().exists();
        let options = self.options(point_in_time)?;
        let (stores, master) =
            self.storage.open(if is_known { Expecting::Existing } else { Expecting::Any }).await?;
        let nats = stores.nats.clone();
        let node = Node::open(stores, master, &self.storage.index_dir(), options).await?;
        node.vault.report(OPENING_NATS, nats.is_none() || self.read_only);
        tracing::info!(%address, resumed_at = node.vault.position().0, "listening");
        let service = Service {
            trusted_proxies: self.listen.trusted_proxies.clone(),
            ..self.vendors.service(&node, bins)
        };
        let server = Server {
            node: Arc::clone(&node),
            listener,
            service,
            client_timeout: self.limits.client_timeout.into(),
        };
        server.run(signal, self.start_up(&node, nats.as_ref(), address)).await
    }

    fn options(&self, point_in_time: Option<PointInTime>) -> Result<Options> {
        let mut options = self.limits.options()?;
        options.vault.is_read_only = self.read_only;
        options.vault.outbound = Arc::new(self.destinations.outbound()?);
        if let Some(PointInTime { position, time, .. }) = point_in_time {
            (options.frozen_at, options.vault.clock) = (Some(position), Arc::new(move || time));
        }
        Ok(options)
    }

    /// Founds a new vault, and then serves the NATS entry points. It never ends, unless it fails.
    async fn start_up(
        &self,
        node: &Arc<Node>,
        nats: Option<&Nats>,
        address: SocketAddr,
    ) -> Result<()> {
        node.vault.caught_up().await?;
        let mut entry_points = None;
        if !self.read_only {
            let key = self.bootstrap_key.clone().unwrap_or_else(generate_key);
            if patiently(|| node.admin.found(key.clone())).await? && self.bootstrap_key.is_none() {
                // Not in the log, which is often shipped elsewhere.
                output::line(format!(
                    "This is a new vault. The key of its application `admin` is shown only now:\n\n    export TOKENVAULT_API_KEY={key}\n"
                ))?;
            }
            if let Some(nats) = nats {
                entry_points = Some(patiently(|| api::nats::open(nats, &node.vault)).await?);
                node.vault.report(OPENING_NATS, true);
            }
        }
        if let Some(key) = &self.bootstrap_key
            && matches!(node.vault.authenticate(key), Err(Error::Unauthenticated))
        {
            tracing::warn!(
                "the bootstrap key is ignored, since this vault exists and has no such key; \
                 if its admin key is lost, run `tokenvault keys recover-admin`"
            );
        }
        tracing::info!(%address, position = node.vault.position().0, as_of = node.status().as_of, "ready");
        futures_util::future::OptionFuture::from(entry_points).await;
        std::future::pending().await
    }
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
