//! The flags that say how a node listens, and how its vendor APIs behave.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::FalseyValueParser;
use tokio::net::TcpListener;
use zeroize::Zeroizing;

use super::input::read;
use crate::api::{Listener, PiianoSettings, Service, Tls};
use crate::domain::bins::BinTable;
use crate::vault::Vault;

#[derive(clap::Args)]
#[command(next_help_heading = "Listening")]
pub struct Listen {
    /// The address to listen on. Port 0 picks a free one
    #[arg(long, env = "TOKENVAULT_LISTEN", default_value = "127.0.0.1:8420", value_name = "ADDR")]
    listen: String,
    /// Serve HTTPS with this PEM certificate chain
    #[arg(long, env = "TOKENVAULT_TLS_CERT", requires = "tls_key", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, env = "TOKENVAULT_TLS_KEY", requires = "tls_cert", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Let gateway merchants sign in with certificates from these authorities
    #[arg(long, env = "TOKENVAULT_TLS_CLIENT_CA", requires = "tls_cert", value_name = "FILE")]
    tls_client_ca: Option<PathBuf>,
    /// Listen beyond loopback without TLS, as behind a proxy that provides it
    #[arg(long, env = "TOKENVAULT_ALLOW_PLAINTEXT", value_parser = FalseyValueParser::new())]
    allow_plaintext: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Vendor APIs")]
pub struct Vendors {
    /// Piiano: refuse a call that states no reason
    #[arg(long, env = "TOKENVAULT_FORCE_ACCESS_REASON", default_value_t = true, action = clap::ArgAction::Set, value_name = "BOOL")]
    force_access_reason: bool,
    /// Piiano: send `agg` even when it is not asked for
    #[arg(long, env = "TOKENVAULT_ALWAYS_AGGREGATE", value_parser = FalseyValueParser::new())]
    always_aggregate: bool,
    /// Piiano: the life of a token made without expiration_secs. By default, for ever
    #[arg(long, env = "TOKENVAULT_DEFAULT_TOKEN_EXPIRY", value_name = "SECONDS")]
    default_token_expiry: Option<u64>,
    /// Gateway: a CSV file with the columns prefix, funding_method and local_brand
    #[arg(long, env = "TOKENVAULT_BIN_FILE", value_name = "FILE")]
    bin_file: Option<PathBuf>,
}

impl Listen {
    pub async fn bind(&self) -> Result<Listener> {
        let failed = || format!("cannot listen on {}", self.listen);
        let tls = self.tls_cert.as_ref().zip(self.tls_key.as_ref()).map(|(chain, key)| {
            Tls::new(
                &read(chain)?,
                &Zeroizing::new(read(key)?),
                self.tls_client_ca.as_deref().map(read).transpose()?.as_deref(),
            )
        });
        let (tls, addresses) = (
            tls.transpose()?,
            Vec::from_iter(tokio::net::lookup_host(&self.listen).await.with_context(failed)?),
        );
        ensure!(
            tls.is_some()
                || self.allow_plaintext
                || addresses.iter().all(|address| address.ip().is_loopback()),
            "{} is beyond loopback, where secrets need TLS: give --tls-cert and --tls-key, or --allow-plaintext",
            self.listen
        );
        Ok(Listener { socket: TcpListener::bind(&addresses[..]).await.with_context(failed)?, tls })
    }
}

impl Vendors {
    pub fn bins(&self) -> Result<BinTable> {
        self.bin_file.as_ref().map_or(Ok(BinTable::default()), |path| {
            BinTable::parse(&read(path)?).with_context(|| format!("cannot use {}", path.display()))
        })
    }

    pub fn service(&self, vault: &Arc<Vault>, bins: BinTable) -> Service {
        let piiano = PiianoSettings {
            reason_is_optional: !self.force_access_reason,
            always_aggregates: self.always_aggregate,
            default_token_life: self.default_token_expiry.map(Duration::from_secs),
        };
        Service { piiano, bins, ..Service::new(vault) }
    }
}
