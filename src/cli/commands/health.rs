//! `tokenvault health`

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::net::lookup_host;

use crate::backend::tls;
use crate::cli::output;

#[derive(clap::Args)]
pub struct Health {
    /// The address that the node listens on
    #[arg(long, env = "TOKENVAULT_LISTEN", default_value = "127.0.0.1:8420", value_name = "ADDR")]
    listen: String,
    /// The node's certificate, if it serves HTTPS
    #[arg(long, env = "TOKENVAULT_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
}

impl Health {
    pub async fn run(self) -> Result<()> {
        let address = lookup_host(&self.listen).await.ok().and_then(|mut all| all.next());
        let address = reachable(address.with_context(|| format!("{} is no address", self.listen))?);
        tls::install_provider();
        // It sends no secret, and the certificate names another host than this address.
        let client =
            reqwest::Client::builder().tls_certs_only([]).tls_danger_accept_invalid_certs(true);
        let client = client.no_proxy().timeout(Duration::from_secs(4)).build()?;
        let scheme = if self.tls_cert.is_some() { "https" } else { "http" };
        let reply = client.get(format!("{scheme}://{address}/readyz")).send().await.ok();
        let reply = reply.with_context(|| format!("the node at {address} does not answer"))?;
        let (is_ready, text) = (reply.status().is_success(), reply.text().await?);
        ensure!(is_ready, "the node is not ready: {text}");
        output::line(text.trim_end())
    }
}

fn reachable(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    address
}
