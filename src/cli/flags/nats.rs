//! The flags that say how a node reaches NATS.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::backend::nats::{DEFAULT_VAULT, Nats, NatsOptions, StreamPlacement};
use crate::domain::text::is_slug;

#[derive(Clone, clap::Args)]
pub struct NatsFlags {
    /// Keep the log in NATS JetStream. Several servers are separated by commas
    #[arg(long, env = "TOKENVAULT_NATS", hide_env_values = true, value_name = "URL")]
    nats: Option<String>,
    /// The prefix of this vault's streams and subjects
    #[arg(long, env = "TOKENVAULT_VAULT", default_value = DEFAULT_VAULT, value_name = "NAME")]
    vault: String,
    /// How many NATS servers hold each stream that this node creates
    #[arg(long, env = "TOKENVAULT_REPLICAS", default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: u8,
    /// The JetStream domain that holds the streams, if it is not the connected server's
    #[arg(long, env = "TOKENVAULT_NATS_DOMAIN", value_name = "NAME")]
    nats_domain: Option<String>,
    /// Divide this much storage among the streams that this node creates, as their max_bytes
    #[arg(long, env = "TOKENVAULT_NATS_STORAGE_MIB", value_name = "N", value_parser = clap::value_parser!(u32).range(8..))]
    nats_storage_mib: Option<u32>,
    /// A NATS user name
    #[arg(long, env = "TOKENVAULT_NATS_USER", requires = "nats_password", value_name = "NAME")]
    nats_user: Option<String>,
    /// That user's password
    #[arg(
        long,
        env = "TOKENVAULT_NATS_PASSWORD",
        hide_env_values = true,
        requires = "nats_user",
        value_name = "PASSWORD"
    )]
    nats_password: Option<String>,
    /// A NATS .creds file
    #[arg(long, env = "TOKENVAULT_NATS_CREDS", value_name = "FILE")]
    nats_creds: Option<PathBuf>,
    /// A file with the seed of a NATS nkey
    #[arg(long, env = "TOKENVAULT_NATS_NKEY", value_name = "FILE")]
    nats_nkey: Option<PathBuf>,
    /// Require TLS to NATS, and trust this PEM authority
    #[arg(long, env = "TOKENVAULT_NATS_CA", value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// A PEM client certificate for NATS
    #[arg(long, env = "TOKENVAULT_NATS_CERT", requires = "nats_key", value_name = "FILE")]
    nats_cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, env = "TOKENVAULT_NATS_KEY", requires = "nats_cert", value_name = "FILE")]
    nats_key: Option<PathBuf>,
}

impl NatsFlags {
    pub fn is_used(&self) -> bool {
        self.nats.is_some()
    }

    pub fn check(&self) -> Result<()> {
        ensure!(
            is_slug(&self.vault, 1..=64) && !self.vault.starts_with('_'),
            "--vault must be 1 to 64 letters, digits, - or _, not starting with _"
        );
        ensure!(
            self.nats_domain.iter().all(|domain| is_slug(domain, 1..=255)),
            "--nats-domain must be letters, digits, - or _"
        );
        Ok(())
    }

    pub async fn connect(&self) -> Result<Nats> {
        let urls = self.nats.as_deref().context("--nats is not given")?;
        let options = NatsOptions {
            vault: self.vault.clone(),
            login: self.nats_user.clone().zip(self.nats_password.clone()),
            credentials_file: self.nats_creds.clone(),
            nkey_file: self.nats_nkey.clone(),
            ca_file: self.nats_ca.clone(),
            certificate_files: self.nats_cert.clone().zip(self.nats_key.clone()),
            ..NatsOptions::new(urls)
        };
        let placement = StreamPlacement {
            domain: self.nats_domain.clone(),
            replicas: self.replicas.into(),
            storage_bytes: self.nats_storage_mib.map(|mib| i64::from(mib) << 20),
        };
        Ok(Nats::connect_to(&options, placement).await?)
    }
}
