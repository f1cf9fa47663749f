//! The flags that bound what a node keeps and takes.

use std::time::Duration;

use anyhow::{Result, ensure};
use clap::value_parser;

use crate::cli::server::CLIENT_TIMEOUT;
use crate::index::Tuning;
use crate::node::Options;
use crate::vault::Settings;

#[derive(clap::Args)]
#[command(next_help_heading = "Retention and limits")]
pub struct Limits {
    /// Delete tokens that have been archived or expired for this long, such as 30d
    #[arg(long, env = "TOKENVAULT_ARCHIVE_RETENTION", value_name = "DURATION", value_parser = humantime::parse_duration)]
    archive_retention: Option<Duration>,
    /// Drop audit entries after this long, such as 400d
    #[arg(long, env = "TOKENVAULT_AUDIT_RETENTION", value_name = "DURATION", value_parser = humantime::parse_duration)]
    audit_retention: Option<Duration>,
    /// How many audit entries may wait for their store before requests are refused
    #[arg(long, env = "TOKENVAULT_AUDIT_BUFFER", default_value_t = Options::default().audit_buffer, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    audit_buffer: u32,
    /// How long searches go on while the log is unreachable
    #[arg(long, env = "TOKENVAULT_STALE_AFTER", default_value_t = Settings::default().stale_after.into(), value_name = "DURATION")]
    stale_after: humantime::Duration,
    /// Requests and guessed values a second, for each application on this node
    #[arg(long, env = "TOKENVAULT_RATE_LIMIT", default_value_t = Settings::default().rate_limit, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    rate_limit: u32,
    /// Failed logins a minute, for each address
    #[arg(long, env = "TOKENVAULT_FAILED_LOGINS", default_value_t = Settings::default().failed_logins, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    failed_logins: u32,
    /// Calls a second to one keyless proxy from one address. Ten times as many may come at once
    #[arg(long, env = "TOKENVAULT_KEYLESS_RATE", default_value_t = Settings::default().keyless_rate, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    keyless_rate: u32,
    /// How long a client may idle, or stall in a request or reply. A body gets 30s at most
    #[arg(long, env = "TOKENVAULT_CLIENT_TIMEOUT", default_value_t = CLIENT_TIMEOUT.into(), value_name = "DURATION")]
    pub client_timeout: humantime::Duration,
    /// The memory of all requests in flight. Past it, large ones get a 503
    #[arg(long, env = "TOKENVAULT_REQUEST_MEMORY_MIB", default_value_t = (Settings::default().request_memory_bytes >> 20) as u32, value_name = "MIB", value_parser = value_parser!(u32).range(64..))]
    request_memory_mib: u32,
    /// How much of the index's files is kept in memory
    #[arg(long, env = "TOKENVAULT_CACHE_MIB", default_value_t = (Tuning::default().cache_bytes >> 20) as u32, value_name = "MIB", value_parser = value_parser!(u32).range(1..))]
    cache_mib: u32,
    /// How many events collect in memory before they go to the index's files
    #[arg(long, env = "TOKENVAULT_FLUSH_EVENTS", default_value_t = Tuning::default().flush_events as u32, value_name = "N", value_parser = value_parser!(u32).range(1..))]
    flush_events: u32,
}

impl Limits {
    pub fn options(&self) -> Result<Options> {
        ensure!(
            self.stale_after.as_secs() >= 3,
            "--stale-after must be 3s or more, since the log is polled every second"
        );
        ensure!(
            self.audit_retention.is_none_or(|retention| retention.as_secs() >= 1),
            "--audit-retention must be 1s or more"
        );
        ensure!(
            (1..=86_400).contains(&self.client_timeout.as_secs()),
            "--client-timeout must be from 1s to 24h"
        );
        Ok(Options {
            archive_retention: self.archive_retention,
            audit_retention: self.audit_retention,
            audit_buffer: self.audit_buffer,
            vault: Settings {
                stale_after: self.stale_after.into(),
                rate_limit: self.rate_limit,
                failed_logins: self.failed_logins,
                keyless_rate: self.keyless_rate,
                request_memory_bytes: (self.request_memory_mib as usize) << 20,
                ..Settings::default()
            },
            tuning: Tuning {
                cache_bytes: u64::from(self.cache_mib) << 20,
                flush_events: self.flush_events as usize,
            },
            ..Options::default()
        })
    }
}
