//! `tokenvault keys`

use anyhow::Result;

use super::output;
use crate::keys::MasterKeys;

#[derive(clap::Subcommand)]
pub enum Keys {
    /// Print a new master key. Keep it safe: without it, the vault cannot be opened
    Generate,
}

impl Keys {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::Generate => output::line(&*MasterKeys::generate()),
        }
    }
}
