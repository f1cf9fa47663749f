//! `tokenvault demo`

use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use clap::builder::FalseyValueParser;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::api::{CONNECTIONS_DEFAULT, Listener, Service};
use crate::cli::node::{CLIENT_TIMEOUT, Node, shutdown_signal};
use crate::cli::output::line;
use crate::client::Client;
use crate::domain::api_key::generate_key;
use crate::keys::MasterKeys;
use crate::vault::{Options, Stores, Vault};

const SAMPLE_EVENTS: &str = include_str!("../../../docs/sample-events.ndjson");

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
    listen: Option<SocketAddr>,
}

impl Demo {
    pub async fn run(self) -> Result<()> {
        let signal = shutdown_signal()?;
        let socket = self.bind().await?;
        let (url, key) = (format!("http://{}", socket.local_addr()?), generate_key());

        let dir = tempfile::tempdir()?;
        let master = MasterKeys::parse(&MasterKeys::generate())?;
        let (stores, index) = (Stores::embedded(dir.path())?, dir.path().join("index"));
        let vault = Vault::open(stores, master, &index, Options::default()).await?;
        vault.caught_up().await?;
        vault.found(key.clone()).await?;
        let node = Node {
            listener: Listener { socket, tls: None, connections_max: CONNECTIONS_DEFAULT },
            service: Service { is_demo: true, ..Service::new(&vault) },
            client_timeout: CLIENT_TIMEOUT,
        };
        node.run(signal, self.show(&url, &key)).await
    }

    async fn bind(&self) -> Result<TcpListener> {
        let socket = match self.listen {
            Some(address) if address.ip().is_loopback() => TcpListener::bind(address).await,
            Some(_) => bail!("the demo listens on loopback only"),
            None => match TcpListener::bind("127.0.0.1:8420").await {
                Err(_) => TcpListener::bind("127.0.0.1:0").await,
                bound => bound,
            },
        };
        socket.context("cannot listen")
    }

    async fn show(&self, url: &str, key: &str) -> Result<()> {
        let client = Client::new(url, key)?;
        let count = client.publish_json(SAMPLE_EVENTS.into(), true).await?.results.len();
        let export = format!("export TOKENVAULT_URL={url} TOKENVAULT_API_KEY={key}");
        line(format!(
            "A throwaway vault has taken {count} sample events. These commands search it:\n\n{export}"
        ))?;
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
        let form = json!({"name": "form", "type": "public", "permissions": ["token:create"], "allowed_origins": [url]});
        let form: Value =
            client.send(Method::POST, "/applications", form.to_string().into(), false).await?;
        line(format!(
            "\nThe card form is at {url}/demo#{}",
            form["key"].as_str().unwrap_or_default()
        ))?;
        // Under `cargo run`, there is no `tokenvault` on the path.
        let program = std::env::args_os().next().unwrap_or_default();
        let program = program.display();
        line(format!(
            "\nServing until Ctrl-C. Open {url}/console, or search from another shell:\n\n{export}\n{program} search tag:payroll"
        ))?;
        std::future::pending().await
    }
}
