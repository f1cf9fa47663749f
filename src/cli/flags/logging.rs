//! Structured logs, on standard error.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub struct Logging {
    /// error, warn, info, or debug for a line per request
    #[arg(long, env = "TOKENVAULT_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    log_level: LevelFilter,
    /// By default, text on a terminal and JSON elsewhere
    #[arg(long, env = "TOKENVAULT_LOG_FORMAT", value_name = "FORMAT")]
    log_format: Option<Format>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Logging {
    pub fn start(&self) {
        let is_text = self
            .log_format
            .map_or(std::io::stderr().is_terminal(), |format| format == Format::Text);
        let layer =
            tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
        let layer = if is_text { layer.boxed() } else { layer.json().flatten_event(true).boxed() };
        // Only our own lines: dependencies log payloads.
        tracing_subscriber::registry()
            .with(layer)
            .with(Targets::new().with_target("tokenvault", self.log_level))
            .init();
        // A panic's message can quote the text that caused it.
        std::panic::set_hook(Box::new(|panic| {
            tracing::error!(at = panic.location().map(ToString::to_string), "panicked")
        }));
    }
}
