//! `tokenvault demo`

use anyhow::{Context, Result};
use clap::builder::FalseyValueParser;
use reqwest::Method;
use serde_json::Value;
use tokio::net::TcpListener;

use super::output::line;
use super::serve::{run_node, shutdown_signal};
use crate::api::{Listener, Service};
use crate::client::Client;
use crate::domain::application::generate_key;
use crate::keys::MasterKeys;
use crate::vault::{Options, Stores, Vault};

const SAMPLE_EVENTS: &str = include_str!("../../docs/sample-events.ndjson");

struct Example {
    title: &'static str,
    path: &'static str,
    /// A search with a body is a POST.
    body: &'static str,
}

const EXAMPLES: &[Example] = &[
    Example {
        title: "Native API: Visa cards that expire by the end of 2031",
        path: "/vault/v1/search",
        body: r#"{"query":"brand:visa AND card_expiry:[* TO 2031-12]"}"#,
    },
    Example {
        title: "Basis Theory's API: an SSN by its last four digits",
        path: "/tokens/search",
        body: r#"{"query":"data:6789 AND type:social_security_number"}"#,
    },
    Example {
        title: "Piiano's API: the tokens of one person, by tag",
        path: "/api/pvlt/1.0/data/collections/people/query/tokens?reason=Maintenance",
        body: r#"{"object_ids":["7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90"],"tags":["payroll"]}"#,
    },
    Example {
        title: r#"The Mastercard Gateway's API: {"LE":["sourceOfFunds.provided.card.expiry","1231"]}"#,
        path: "/api/rest/version/32/merchant/admin/tokenSearch\
               ?query=%7B%22LE%22:%5B%22sourceOfFunds.provided.card.expiry%22,%221231%22%5D%7D",
        body: "",
    },
];

#[derive(clap::Args)]
pub struct Demo {
    /// Exit after the searches
    #[arg(long, env = "TOKENVAULT_ONCE", value_parser = FalseyValueParser::new())]
    once: bool,
    /// The address to listen on. By default 127.0.0.1:8420, or a free port if that is taken
    #[arg(long, env = "TOKENVAULT_LISTEN", value_name = "ADDR")]
    listen: Option<std::net::SocketAddr>,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        let signal = shutdown_signal()?;
        let listener = match self.listen {
            Some(address) if address.ip().is_loopback() => TcpListener::bind(address).await,
            Some(_) => anyhow::bail!("the demo listens on loopback only"),
            None => {
                TcpListener::bind("127.0.0.1:8420").await.or(TcpListener::bind("127.0.0.1:0").await)
            }
        };
        let listener = listener.context("cannot listen")?;
        let (url, key) = (format!("http://{}", listener.local_addr()?), generate_key());

        let dir = tempfile::tempdir()?;
        let master = MasterKeys::parse(&MasterKeys::generate())?;
        let vault = Vault::open(
            Stores::embedded(dir.path())?,
            master,
            &dir.path().join("index"),
            Options::default(),
        )
        .await?;
        vault.caught_up().await?;
        vault.found(key.clone()).await?;
        run_node(
            Listener { socket: listener, tls: None },
            Service::new(&vault),
            signal,
            self.show(&url, &key),
        )
        .await
    }

    async fn show(&self, url: &str, key: &str) -> Result<()> {
        let client = Client::new(url, key)?;
        let count = client.publish_json(SAMPLE_EVENTS.into(), true).await?.results.len();
        line(format!(
            "A throwaway vault has taken {count} sample events. To talk to it from another shell:\n"
        ))?;
        line(format!("export TOKENVAULT_URL={url} TOKENVAULT_API_KEY={key}"))?;
        for Example { title, path, body } in EXAMPLES {
            let (method, data) = match *body {
                "" => (Method::GET, String::new()),
                body => (Method::POST, format!(" \\\n  -d '{body}'")),
            };
            line(format!(
                "\n# {title}\ncurl -H \"Authorization: Bearer $TOKENVAULT_API_KEY\" \\\n  \"$TOKENVAULT_URL{path}\"{data}"
            ))?;
            let reply: Value = client.send(method, path, body.as_bytes().into(), true).await?;
            line(format!("{reply:#}"))?;
        }
        if self.once {
            return Ok(());
        }
        line(format!(
            "\nServing at {url} until Ctrl-C. With the variables above, try: tokenvault search tag:payroll"
        ))?;
        std::future::pending().await
    }
}
