//! The command line: one file per command.

mod app;
mod connection;
mod demo;
mod import;
mod input;
mod keys;
mod listen;
mod logging;
mod output;
mod publish;
mod search;
mod serve;
mod status;
mod storage;
mod tenant;
mod upload;

use std::process::ExitCode;

use clap::Parser;

/// An event-sourced token vault. Try `tokenvault demo`.
#[derive(Parser)]
#[command(name = "tokenvault", version)]
enum Command {
    /// Start a throwaway vault with sample tokens, and show how to search it
    Demo(demo::Demo),
    /// Run a vault node
    Serve(serve::Serve),
    /// Send a file of events to a running vault
    Publish(publish::Publish),
    /// Move cards or other secrets in from a Stripe, Braintree or Adyen export, or any table
    Import(import::Import),
    /// Find tokens in a running vault
    Search(search::Search),
    /// Show how far a running node has come
    Status(status::Status),
    /// Manage applications and their keys
    App(app::App),
    /// Manage tenants
    Tenant(tenant::Tenant),
    /// Manage the master key
    #[command(subcommand)]
    Keys(keys::Keys),
}

/// The body of `main`. It is no part of the library's interface.
pub fn run_command_line() -> ExitCode {
    let command = Command::parse();
    let runtime = tokio::runtime::Runtime::new().map_err(anyhow::Error::from);
    match runtime.and_then(|runtime| runtime.block_on(command.run())) {
        Ok(()) => ExitCode::SUCCESS,
        // As in `tokenvault search | head`.
        Err(error) if error.is::<output::Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

impl Command {
    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(command) => command.run().await,
            Self::Serve(command) => command.run().await,
            Self::Publish(command) => command.run().await,
            Self::Import(command) => command.run().await,
            Self::Search(command) => command.run().await,
            Self::Status(command) => command.run().await,
            Self::App(command) => command.run().await,
            Self::Tenant(command) => command.run().await,
            Self::Keys(command) => command.run().await,
        }
    }
}
