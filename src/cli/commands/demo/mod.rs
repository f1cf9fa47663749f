//! `tokenvault demo`

mod customers;

use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use clap::builder::FalseyValueParser;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use crate::api::{CONNECTIONS_DEFAULT, Listener, Service};
use crate::cli::output::line;
use crate::cli::server::{CLIENT_TIMEOUT, Server, shutdown_signal};
use crate::client::Client;
use crate::domain::Timestamp;
use crate::domain::api_key::generate_key;
use crate::keys::MasterKeys;
use crate::node::{Node, Options};
use crate::stores::Stores;

const SAMPLE_EVENTS: &str = include_str!("../../../../docs/sample-events.ndjson");

struct Example {
    title: &'static str,
    path: &'static str,
    /// A search with a body is a POST.
    body: &'static str,
    /// JSON pointers to the reply's list, and in its first item to the id and to one more value.
    shown: [&'static str; 3],
}

const EXAMPLES: &[Example] = &[
    Example {
        title: "Native API: the gold plan's Visa cards, by expiry",
        path: "/vault/v1/search",
        body: r#"{"query":"brand:visa AND metadata.plan:gold","sort":"card_expiry","transform":"mask","limit":100}"#,
        shown: ["/tokens", "/id", "/data/number"],
    },
    Example {
        title: "Basis Theory: an SSN by its last four digits",
        path: "/tokens/search",
        body: r#"{"query":"data:6789 AND type:social_security_number"}"#,
        shown: ["/data", "/id", "/data"],
    },
    Example {
        title: "Piiano: one person's tokens, by tag",
        path: "/api/pvlt/1.0/data/collections/people/query/tokens?reason=Maintenance",
        body: r#"{"object_ids":["7c1e0b52-9d3a-4f60-8a11-5be2c07d4e90"],"tags":["payroll"]}"#,
        shown: ["", "/token_id", "/tokens/0/tags/0"],
    },
    Example {
        title: "Mastercard Gateway: a card by its whole number",
        path: "/api/rest/version/32/merchant/admin/tokenSearch\
               ?query=%7B%22EQ%22:%5B%22sourceOfFunds.provided.card.number%22,%224111111111111111%22%5D%7D",
        body: "",
        shown: ["/page/token", "/token", "/sourceOfFunds/provided/card/number"],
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
        let node = Node::open(stores, master, &index, Options::default()).await?;
        node.vault.caught_up().await?;
        node.admin.found(key.clone()).await?;
        let server = Server {
            node: node.clone(),
            listener: Listener { socket, tls: None, connections_max: CONNECTIONS_DEFAULT },
            service: Service { is_demo: true, ..node.service() },
            client_timeout: CLIENT_TIMEOUT,
        };
        server.run(signal, self.show(&url, &key)).await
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
        let customers = Value::from(customers::events(Timestamp::now())).to_string();
        for events in [customers.into(), SAMPLE_EVENTS.into()] {
            client.publish_json(events, true).await?;
        }
        let total = client.search("", 0, None).await?.total;
        line(format!("A throwaway vault holds {total} made-up tokens. Each API searches them:\n"))?;
        for example in EXAMPLES {
            example.run(&client).await?;
        }
        if self.once {
            return Ok(());
        }
        let form = json!({"name": "form", "type": "public", "permissions": ["token:create"], "allowed_origins": [url]});
        let form: Value =
            client.send(Method::POST, "/applications", form.to_string().into(), false).await?;
        let form_key = form["key"].as_str().unwrap_or_default();
        // Under `cargo run`, there is no `tokenvault` on the path.
        let program = std::env::args_os().next().unwrap_or_default();
        line(format!(
            "\nServing until Ctrl-C.\n  Console    {url}/console\n  Its key    {key}\n  \
             Card form  {url}/demo#{form_key}\n\nOr search from another shell:\n  \
             export TOKENVAULT_URL={url} TOKENVAULT_API_KEY={key}\n  {} search tag:payroll",
            program.display()
        ))?;
        std::future::pending().await
    }
}

impl Example {
    async fn run(&self, client: &Client) -> Result<()> {
        let Self { title, path, body, shown: [list, id, value] } = *self;
        let method = if body.is_empty() { Method::GET } else { Method::POST };
        let reply: Value = client.send(method.clone(), path, body.as_bytes().into(), true).await?;
        let found =
            reply.pointer(list).and_then(Value::as_array).context("the reply has no list")?;
        let text = |pointer| found.first()?.pointer(pointer)?.as_str();
        let (id, value) = text(id).zip(text(value)).context("the search found nothing")?;
        let route = path.split('?').next().unwrap_or_default();
        line(format!(
            "{title}\n  {method} {route}\n  {} found: {id}, {value}{}",
            found.len(),
            if found.len() > 1 { ", …" } else { "" }
        ))
    }
}
