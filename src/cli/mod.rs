//! The command line: the commands, and what several of them share.

mod bulk;
mod commands;
mod connection;
mod flags;
mod input;
mod output;
mod point_in_time;
mod server;

use std::process::ExitCode;

use clap::Parser;

use self::commands::CommandLine;

/// The body of `main`. It is no part of the library's interface.
pub fn run_command_line() -> ExitCode {
    let _failpoints = fail::has_failpoints().then(fail::FailScenario::setup);
    let command = CommandLine::parse();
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
