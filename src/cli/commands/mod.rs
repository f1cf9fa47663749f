//! A file for each command.

mod accept_loss;
mod app;
mod apply;
mod audit;
mod backup;
mod compact;
mod count;
mod demo;
mod export;
pub(super) mod health;
mod import;
mod index;
mod keys;
mod publish;
mod rebuild;
mod rejected;
mod revert;
pub(super) mod search;
mod serve;
mod status;
mod subject;
mod subscription;
mod tail;
mod tenant;
mod token;
mod tokenize;
mod update;
mod verify;
mod view;

use clap::{CommandFactory, Parser};

use super::output;

/// An event-sourced token vault. Try `tokenvault demo`.
#[derive(Parser)]
#[command(name = "tokenvault", version)]
pub enum CommandLine {
    /// Start a throwaway vault with sample tokens, and show how to search it
    Demo(demo::Demo),
    /// Run a vault node
    Serve(Box<serve::Serve>),
    /// Send a file of events to a running vault
    Publish(publish::Publish),
    /// Move cards or other secrets in from a Stripe, Braintree or Adyen export, or any table
    Import(import::Import),
    /// Write tokens to standard output, as events for another vault or as CSV
    Export(export::ExportCommand),
    /// Find tokens in a running vault
    Search(search::SearchCommand),
    /// Show or change a token, or archive, restore or delete all that a search finds
    Token(token::TokenCommand),
    /// Change every token that a search finds
    Update(update::Update),
    /// Undo an application's changes to tokens
    Revert(revert::RevertCommand),
    /// Print a table with token ids in place of its secrets
    Tokenize(tokenize::Tokenize),
    /// Print a table with secrets in place of its token ids
    Detokenize(tokenize::Detokenize),
    /// Report, erase or hold all that the vault has of one person
    Subject(subject::SubjectCommand),
    /// Count tokens by type, brand, container, collection or status
    Count(count::CountCommand),
    /// Make a field of stored and later tokens searchable
    Index(index::IndexCommand),
    /// Define the masks that a team sees in place of the tokens' own
    View(view::ViewCommand),
    /// Follow the changes to tokens, as one line of JSON for each
    Tail(tail::Tail),
    /// Have changes sent to a URL or a NATS subject
    Subscription(subscription::SubscriptionCommand),
    /// Show how far a running node has come
    Status(status::StatusCommand),
    /// Exit with 0 if the node on this machine is ready. It needs no key
    Health(health::Health),
    /// Manage applications and their keys
    App(app::App),
    /// Make a tenant's settings, applications, views, indexes, issuers and subscriptions match a file
    Apply(apply::Apply),
    /// Manage tenants
    Tenant(tenant::TenantCommand),
    /// Read the audit trail, oldest first
    Audit(audit::Audit),
    /// List, retry or drop the inbox messages that were refused
    Rejected(rejected::Rejected),
    /// Build the index again from the log
    Rebuild(rebuild::RebuildCommand),
    /// Check the log's chain, the key pages and the index
    Verify(verify::Verify),
    /// Save the log, the keys and the audit trail, while nodes serve
    Backup(backup::Backup),
    /// Load a backup into an empty vault, on either log
    Restore(backup::Restore),
    /// Rewrite the log without what is erased, while nodes serve
    Compact(compact::Compact),
    /// Go on without the commits or audit entries that the stores have lost
    AcceptLoss(accept_loss::AcceptLoss),
    /// Print a script that completes this command in a shell
    Completions { shell: clap_complete::Shell },
    /// Manage the master key, or recover a lost admin key
    #[command(subcommand)]
    Keys(keys::Keys),
}

impl CommandLine {
    pub async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(command) => command.run().await,
            Self::Serve(command) => command.run().await,
            Self::Publish(command) => command.run().await,
            Self::Import(command) => command.run().await,
            Self::Export(command) => command.run().await,
            Self::Token(command) => command.run().await,
            Self::Subject(command) => command.run().await,
            Self::Update(command) => command.run().await,
            Self::Revert(command) => command.run().await,
            Self::Tokenize(command) => command.run().await,
            Self::Detokenize(command) => command.run().await,
            Self::Search(command) => command.run().await,
            Self::Count(command) => command.run().await,
            Self::Index(command) => command.run().await,
            Self::View(command) => command.run().await,
            Self::Tail(command) => command.run().await,
            Self::Subscription(command) => command.run().await,
            Self::Status(command) => command.run().await,
            Self::Health(command) => command.run().await,
            Self::App(command) => command.run().await,
            Self::Apply(command) => command.run().await,
            Self::Tenant(command) => command.run().await,
            Self::Audit(command) => command.run().await,
            Self::Rejected(command) => command.run().await,
            Self::Rebuild(command) => command.run().await,
            Self::Verify(command) => command.run().await,
            Self::Backup(command) => command.back_up().await,
            Self::Restore(command) => command.restore().await,
            Self::Compact(command) => command.run().await,
            Self::AcceptLoss(command) => command.run().await,
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "tokenvault", &mut script);
                output::line(String::from_utf8(script)?)
            }
            Self::Keys(command) => command.run().await,
        }
    }
}
