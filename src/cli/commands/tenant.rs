//! `tokenvault tenant`

use anyhow::{Context, Result};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Method;
use serde_json::{Map, Value, json};

use crate::cli::connection::Connection;
use crate::cli::{input, output};

const TENANTS: &str = "/vault/v1/tenants";
const SETTINGS_HELP: &str = "Settings:
  deduplicate_tokens=true|false
  deduplication=read_existing|update_existing
  token_generation=RANDOM_WITH_LUHN|PRESERVE_6_4|MERCHANT_PROVIDED
  token_management=UNIQUE_TOKEN|UNIQUE_CARD
  verification=BASIC|NONE
  cvc_retention=SECONDS, or a time such as 15m, up to 1h
  shared_issuers=ISS,ISS: identity providers that it may use although another tenant does";

#[derive(clap::Args)]
pub struct TenantCommand {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List tenants and their settings
    List,
    /// Create a tenant, and show the key of its admin once. Needs vault:operate
    #[command(after_help = SETTINGS_HELP)]
    Create {
        name: String,
        #[arg(value_name = "SETTING=VALUE", value_parser = parse_setting)]
        settings: Vec<(String, Value)>,
    },
    /// Erase a tenant, its test twin and all of their data. Needs vault:operate
    Delete {
        name: String,
        /// Do not ask first
        #[arg(long)]
        yes: bool,
    },
    /// Change a tenant's settings
    #[command(after_help = SETTINGS_HELP)]
    Set {
        name: String,
        #[arg(required = true, value_name = "SETTING=VALUE", value_parser = parse_setting)]
        settings: Vec<(String, Value)>,
    },
}

impl TenantCommand {
    pub async fn run(self) -> Result<()> {
        let (method, path, body) = match self.action {
            Action::List => (Method::GET, TENANTS.to_owned(), None),
            Action::Create { name, settings } => (
                Method::POST,
                TENANTS.to_owned(),
                Some(json!({"name": name, "settings": Map::from_iter(settings)})),
            ),
            Action::Delete { name, yes } => {
                if !yes {
                    input::confirm(&format!(
                        "This would erase the tenant {name}, with all of its tokens."
                    ))?;
                }
                let path = format!("{TENANTS}/{}", utf8_percent_encode(&name, NON_ALPHANUMERIC));
                self.connection.call(Method::DELETE, &path, None).await?;
                return output::line("Erased.");
            }
            Action::Set { name, settings } => {
                let name = utf8_percent_encode(&name, NON_ALPHANUMERIC);
                (
                    Method::PATCH,
                    format!("{TENANTS}/{name}"),
                    Some(json!({"settings": Map::from_iter(settings)})),
                )
            }
        };
        let reply = self.connection.call(method, &path, body).await?;
        if self.connection.json {
            return output::json(&reply);
        }
        output::table(
            &["name", "id", "settings"],
            reply["tenants"].as_array().map_or(std::slice::from_ref(&reply), Vec::as_slice),
        )?;
        reply["admin_key"].as_str().map_or(Ok(()), |key| {
            output::line(format!("\nThe key of its admin, shown only now: {key}"))
        })
    }
}

fn parse_setting(text: &str) -> Result<(String, Value)> {
    let (name, value) = text.split_once('=').context("must be SETTING=VALUE")?;
    if name == "shared_issuers" {
        return Ok((name.to_owned(), value.split(',').filter(|it| !it.is_empty()).collect()));
    }
    Ok((name.to_owned(), value.parse().map_or_else(|_| value.into(), Value::Bool)))
}
