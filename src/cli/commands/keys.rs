//! `tokenvault keys`

use anyhow::Result;

use crate::cli::flags::Storage;
use crate::cli::output;
use crate::domain::tenant::DEFAULT_TENANT;
use crate::keys::{MasterKeys, Prefer};
use crate::maintenance::{self, Recovery};

#[derive(clap::Subcommand)]
pub enum Keys {
    /// Print a new master key. Keep it safe: without it, the vault cannot be opened
    Generate,
    /// Wrap the key store with another master key. Nodes keep serving
    #[command(
        after_help = "It goes to a new master key under the first --kms. Without --kms, it goes to the first key given.

1. Give every node both the new and the old key or service. A key file takes the new key on a line
   before the old one, and is read again. Any other change needs a restart.
2. Run this with the same two. If it is interrupted, run it again.
3. Take a backup, and remove the old key or service everywhere.
4. Destroy the old key: the master key itself, or the service's key that wrapped it. Older key
   backups need it."
    )]
    Rotate {
        /// Leave the key service for the first key in --master-key-file
        #[arg(long)]
        to_master_key: bool,
        #[command(flatten)]
        storage: Box<Storage>,
    },
    /// Print a new API key for a tenant's admin. It needs the master key, and nodes keep serving
    RecoverAdmin {
        /// The tenant whose admin is locked out
        #[arg(long, default_value = DEFAULT_TENANT, value_name = "NAME")]
        tenant: String,
        #[command(flatten)]
        storage: Box<Storage>,
    },
}

impl Keys {
    pub async fn run(self) -> Result<()> {
        match self {
            Self::Generate => output::line(&*MasterKeys::generate()),
            Self::Rotate { to_master_key: true, storage } => {
                rotate(&storage, Prefer::GivenKey).await
            }
            Self::Rotate { storage, .. } => rotate(&storage, Prefer::Service).await,
            Self::RecoverAdmin { tenant, storage } => recover_admin(&storage, tenant).await,
        }
    }
}

async fn rotate(storage: &Storage, prefer: Prefer) -> Result<()> {
    let (_, keys) = storage.unlock("keys rotate").await?;
    let service = keys.master.service(prefer).map(|service| service.name());
    output::line(match keys.rotate(prefer).await? {
        0 => "Nothing changed: the first master key wraps everything already. To rotate, give a new key before it.".to_owned(),
        count => format!("Blobs rewrapped: {count}. The vault now needs only {}.", service.unwrap_or("the first master key")),
    })
}

/// Only the key goes to standard output, so that a script can take it.
async fn recover_admin(storage: &Storage, tenant: String) -> Result<()> {
    let (stores, keys, auditor) = storage.unlock_with_auditor().await?;
    let scratch = storage.scratch_dir()?;
    let (key, recovery) =
        maintenance::recover_admin(&stores, keys, &auditor, scratch.path(), tenant).await?;
    eprintln!(
        "{}",
        match recovery {
            Recovery::KeyAdded =>
                "The application `admin` has this new key. Its other keys still work: revoke any that is lost.",
            Recovery::Reset =>
                "The application `admin` has all its rights and this new key. Its other keys are revoked.",
            Recovery::Created => "There was no application `admin`, so one was made with this key.",
        }
    );
    output::line(&*key)
}
