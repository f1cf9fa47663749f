//! `tokenvault keys`

use anyhow::Result;

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::keys::MasterKeys;

#[derive(clap::Subcommand)]
pub enum Keys {
    /// Print a new master key. Keep it safe: without it, the vault cannot be opened
    Generate,
    /// Wrap the key store with the first of the master keys given. Nodes keep serving
    #[command(
        after_help = "1. Put the new key on a line before the old one, in every node's key file.
   A node that has its key in a variable needs NEW,OLD there, and a restart.
2. Run this with the same two keys. If it is interrupted, run it again.
3. Take a backup, remove the old key everywhere, and destroy it. Older key backups need it."
    )]
    Rotate(Box<Storage>),
}

impl Keys {
    pub async fn run(self) -> Result<()> {
        let Self::Rotate(storage) = self else { return output::line(&*MasterKeys::generate()) };
        let (_, keys) = storage.unlock("keys rotate").await?;
        output::line(match keys.rewrap().await? {
            0 => "Nothing changed: the first master key wraps everything already. To rotate, give a new key before it.".to_owned(),
            count => format!("Blobs rewrapped: {count}. The vault now needs only the first master key."),
        })
    }
}
