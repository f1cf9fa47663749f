//! The flags that say how the vendors' APIs behave.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::builder::FalseyValueParser;

use crate::api::{PiianoSettings, Service};
use crate::cli::input::read;
use crate::domain::data::bins::BinTable;
use crate::node::Node;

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
    /// Piiano: forget a transaction id after this long, such as 30d. By default, never
    #[arg(long, env = "TOKENVAULT_TRANSACTION_RETENTION", value_name = "DURATION", value_parser = humantime::parse_duration)]
    transaction_retention: Option<Duration>,
    /// Gateway: a CSV file with the columns prefix, funding_method and local_brand
    #[arg(long, env = "TOKENVAULT_BIN_FILE", value_name = "FILE")]
    bin_file: Option<PathBuf>,
}

impl Vendors {
    pub fn bins(&self) -> Result<BinTable> {
        self.bin_file.as_ref().map_or(Ok(BinTable::default()), |path| {
            BinTable::parse(&read(path)?).with_context(|| format!("cannot use {}", path.display()))
        })
    }

    pub fn service(&self, node: &Arc<Node>, bins: BinTable) -> Service {
        let piiano = PiianoSettings {
            reason_is_optional: !self.force_access_reason,
            always_aggregates: self.always_aggregate,
            default_token_life: self.default_token_expiry.map(Duration::from_secs),
            transaction_retention: self.transaction_retention,
        };
        Service { piiano, bins, ..node.service() }
    }
}
