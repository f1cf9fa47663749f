//! How a command reaches a running server.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::builder::FalseyValueParser;
use reqwest::Method;
use serde_json::Value;
use serde_json::value::RawValue;

use super::{input, output};
use crate::client::{Client, ClientError};

#[derive(clap::Args)]
#[command(next_help_heading = "Connection and output")]
pub struct Connection {
    /// The server's address
    #[arg(long, global = true, env = "TOKENVAULT_URL", default_value = "http://127.0.0.1:8420")]
    url: String,
    /// An application's key. Prefer the variable: other users can see flags
    #[arg(
        long,
        global = true,
        env = "TOKENVAULT_API_KEY",
        hide_env_values = true,
        value_name = "KEY"
    )]
    api_key: Option<String>,
    /// The PEM certificate of the authority that signed the server's, if the system does not know it
    #[arg(long, global = true, env = "TOKENVAULT_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Print JSON, for scripts
    #[arg(long, global = true, env = "TOKENVAULT_JSON", value_parser = FalseyValueParser::new())]
    pub json: bool,
}

impl Connection {
    pub fn client(&self) -> Result<Client> {
        let key = self.api_key.as_deref().context("no API key: set TOKENVAULT_API_KEY")?;
        Ok(match &self.ca_file {
            Some(path) => Client::with_authority(&self.url, key, &input::read(path)?)?,
            None => Client::new(&self.url, key)?,
        })
    }

    /// Follows a list's cursors to its end. With --json, each item is one line.
    pub async fn print_pages(&self, path: &str, list: &str, columns: &[&str]) -> Result<()> {
        let (mut cursor, mut is_empty) = (String::new(), true);
        loop {
            let page = self.call(Method::GET, &format!("{path}&cursor={cursor}"), None).await?;
            match page[list].as_array().map_or(&[][..], Vec::as_slice) {
                items if self.json => items.iter().try_for_each(output::json)?,
                [] => {}
                items => {
                    is_empty = false;
                    output::table(columns, items)?;
                }
            }
            match page["next"].as_str() {
                Some(next) => cursor = next.to_owned(),
                None if is_empty && !self.json => return output::line(format!("No {list}.")),
                None => return Ok(()),
            }
        }
    }

    /// For the routes that the library's client leaves out.
    pub async fn call(&self, method: Method, path: &str, body: Option<Value>) -> Result<Value> {
        Ok(serde_json::from_str(self.call_raw(method, path, body).await?.get())?)
    }

    /// The reply stays text, so that no number is rounded.
    pub async fn call_raw(
        &self,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> Result<Box<RawValue>> {
        let body = body.map(|body| body.to_string()).unwrap_or_default();
        let is_repeatable = method == Method::GET;
        Ok(self.client()?.send(method, path, body.into(), is_repeatable).await?)
    }
}

/// For a command that follows the vault, and so outlasts an outage. Not for its first call, whose address may be wrong.
pub async fn patiently<T, F>(is_patient: bool, call: impl FnMut() -> F) -> Result<T, ClientError>
where
    F: Future<Output = Result<T, ClientError>>,
{
    backon::Retryable::retry(call, crate::backend::retry::FOR_EVER)
        .when(|cause| is_patient && cause.is_transient())
        .notify(|cause, _| eprintln!("warning: {cause}; trying again"))
        .await
}
