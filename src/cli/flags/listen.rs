//! The flags that say how a node listens.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::builder::FalseyValueParser;
use tokio::net::{TcpListener, lookup_host};

use crate::api::http::renewal::TlsFiles;
use crate::api::{CONNECTIONS_DEFAULT, Listener};
use crate::backend::open_files;
use crate::domain::network::Network;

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
    /// A proxy's address or network. From there, X-Forwarded-For gives the caller's address. Repeatable
    #[arg(
        long = "trusted-proxy",
        env = "TOKENVAULT_TRUSTED_PROXY",
        value_name = "CIDR",
        value_delimiter = ','
    )]
    pub trusted_proxies: Vec<Network>,
    /// How many connections are served at once. Further ones get a 503
    #[arg(long, env = "TOKENVAULT_MAX_CONNECTIONS", default_value_t = CONNECTIONS_DEFAULT as u32, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_connections: u32,
}

impl Listen {
    pub async fn bind(&self) -> Result<Listener> {
        let failed = || format!("cannot listen on {}", self.listen);
        let tls = self.tls_files().map(TlsFiles::follow).transpose()?;
        let addresses: Vec<_> = lookup_host(&self.listen).await.with_context(failed)?.collect();
        self.check_reach(&addresses)?;
        let socket = TcpListener::bind(&addresses[..]).await.with_context(failed)?;
        Ok(Listener { socket, tls, connections_max: self.connections_max() })
    }

    /// Connections must not take the file descriptors that the index and the stores need.
    fn connections_max(&self) -> usize {
        let room = open_files::connections_max();
        if room < self.max_connections.into() {
            tracing::warn!(
                room,
                "the limit of open files leaves room for fewer connections than --max-connections"
            );
        }
        room.min(self.max_connections.into()) as usize
    }

    fn check_reach(&self, addresses: &[SocketAddr]) -> Result<()> {
        let is_local = addresses.iter().all(|address| address.ip().is_loopback());
        ensure!(
            is_local || self.tls_cert.is_some() || self.allow_plaintext,
            "{} is beyond loopback, where secrets need TLS: give --tls-cert and --tls-key, or --allow-plaintext",
            self.listen
        );
        Ok(())
    }

    fn tls_files(&self) -> Option<TlsFiles> {
        let (chain, key) = self.tls_cert.clone().zip(self.tls_key.clone())?;
        Some(TlsFiles { chain, key, client_authorities: self.tls_client_ca.clone() })
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, FromArgMatches};

    use super::*;

    /// Judges the address without listening on it.
    fn judge(address: &str, flags: &[&str]) -> Result<()> {
        let command = Listen::augment_args(clap::Command::new("serve")).no_binary_name(true);
        let listen = Listen::from_arg_matches(&command.try_get_matches_from(flags)?)?;
        listen.check_reach(&[address.parse()?])
    }

    #[test]
    fn plaintext_beyond_loopback_is_refused() {
        for address in ["0.0.0.0:8420", "[::]:8420"] {
            assert!(judge(address, &[]).unwrap_err().to_string().ends_with("--allow-plaintext"));
            judge(address, &["--allow-plaintext"]).unwrap();
            judge(address, &["--tls-cert", "chain.pem", "--tls-key", "key.pem"]).unwrap();
        }
        judge("127.0.0.1:8420", &[]).unwrap();
        judge("[::1]:8420", &[]).unwrap();
    }
}
