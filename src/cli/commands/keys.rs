//! `tokenvault keys`

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use crate::cli::flags::{Storage, key_file};
use crate::cli::output;
use crate::domain::Timestamp;
use crate::domain::tenant::DEFAULT_TENANT;
use crate::keys::{KeyRing, MasterKeys, Prefer};
use crate::maintenance::{self, Recovery};
use crate::node::FOLLOW_KEY_EVERY;
use crate::stores::Stores;

#[derive(clap::Subcommand)]
pub enum Keys {
    /// Print a new master key. Keep it safe: without it, the vault cannot be opened
    Generate,
    /// Take the master key out of the data folder, where earlier releases put it
    Move {
        /// The file that is to hold it, which you then give in --master-key-file. By default, one in
        /// your configuration folder, which needs no flag
        #[arg(long, value_name = "FILE")]
        to: Option<PathBuf>,
        #[command(flatten)]
        storage: Box<Storage>,
    },
    /// Wrap the key store with another master key. Nodes keep serving
    #[command(
        after_help = "It goes to a new master key under the first --kms. Without --kms, it goes to the first key given.

1. Give every node both the new and the old key or service. A key file takes the new key on a line
   before the old one, and is read again. Any other change needs a restart.
2. Run this with the same two. If it is interrupted, run it again. Then take a backup.
3. Wait until `tokenvault status` on each node shows an index purged after step 2.
4. Remove the old key or service everywhere.
5. Destroy the old key: the master key itself, or the service's key that wrapped it. Older key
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
            Self::Move { to, storage } => {
                let (from, dir) = storage
                    .key_among_data()
                    .context("the data folder holds no master key that is in use")?;
                let to = key_file::move_out(&from, dir, to)?;
                output::line(format!(
                    "The master key is now in {}. Keep a copy elsewhere.",
                    to.display()
                ))
            }
            Self::Rotate { to_master_key: true, storage } => {
                rotate(&storage, Prefer::GivenKey).await
            }
            Self::Rotate { storage, .. } => rotate(&storage, Prefer::Service).await,
            Self::RecoverAdmin { tenant, storage } => recover_admin(&storage, tenant).await,
        }
    }
}

/// Gives how many blobs it changed.
pub async fn rewrap(
    storage: &Storage,
    stores: &Stores,
    keys: &KeyRing,
    prefer: Prefer,
) -> Result<u64> {
    ensure!(storage.names_its_key(), "give the new key and the old one in --master-key-file");
    let opening = key_file::opening(stores).await;
    let changed = keys.rotate(prefer).await?;
    let still_opening = key_file::opening(stores).await;
    for file in opening.iter().filter(|file| !still_opening.contains(file)) {
        eprintln!(
            "warning: {} also holds the old key, which opens older backups. Delete it, or rotate the restored vault that uses it",
            file.display()
        );
    }
    Ok(changed)
}

async fn rotate(storage: &Storage, prefer: Prefer) -> Result<()> {
    let (stores, keys) = storage.unlock("keys rotate").await?;
    let began = Timestamp::now();
    let service = keys.master.service(prefer).map(|service| service.name());
    let changed = rewrap(storage, &stores, &keys, prefer).await?;
    // So that the nodes seal with the new keys by the time that this command ends.
    tokio::time::sleep(FOLLOW_KEY_EVERY * if changed > 0 { 3 } else { 0 }).await;
    output::line(match changed {
        0 => "Nothing changed: the first master key wraps everything already. To rotate, give a new key before it.".to_owned(),
        count => format!(
            "Blobs rewrapped: {count}. The vault now needs only {}.\n\
             The rotation is done once `tokenvault status` on each node shows an index purged after {began}. \
             Start any node that is stopped, or delete its index folder.",
            service.unwrap_or("the first master key")
        ),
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
