//! The flags that say where a vault is stored.

use std::fs::{DirBuilder, File, TryLockError};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

use super::key_file::{keep_copy, lies_in, opening};
use super::master_key::MasterKeyFlags;
use super::nats::NatsFlags;
use crate::audit::Auditor;
use crate::keys::{KeyRing, MasterKeys};
use crate::maintenance::command_entry;
use crate::stores::{Expecting, Stores};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Storage")]
pub struct Storage {
    /// Holds the index, and the embedded log if there is no --nats
    #[arg(
        long,
        env = "TOKENVAULT_DATA_DIR",
        default_value = "tokenvault-data",
        value_name = "DIR"
    )]
    pub data_dir: PathBuf,
    /// Use the embedded log in this other folder, as a second node on one machine does
    #[arg(long, env = "TOKENVAULT_STORE_DIR", conflicts_with = "nats", value_name = "DIR")]
    pub store_dir: Option<PathBuf>,
    #[command(flatten)]
    master_key: MasterKeyFlags,
    #[command(flatten)]
    nats: NatsFlags,
}

impl Storage {
    pub const LOCK_FILE: &str = "lock";

    pub async fn open(&self, expecting: Expecting) -> Result<(Stores, MasterKeys)> {
        self.nats.check()?;
        let Some(dir) = self.embedded_dir() else {
            let master = self.master_keys()?;
            return Ok((Stores::jetstream(&self.nats.connect().await?, expecting).await?, master));
        };
        ensure!(
            Stores::are_in(dir) || matches!(expecting, Expecting::Any | Expecting::Empty),
            "there is no vault in {}: its log and keys are not there. Check --data-dir and --nats, or restore a backup",
            dir.display()
        );
        create_private_dir(dir)?;
        let is_new = !dir.join(Stores::KEYS_FILE).exists() && expecting == Expecting::Any;
        let master = self.master_key.read_or_find(dir, is_new)?;
        Ok((Stores::embedded(dir)?, master))
    }

    /// Those of a vault that exists, or of a backup.
    pub fn master_keys(&self) -> Result<MasterKeys> {
        match self.embedded_dir() {
            Some(dir) => self.master_key.read_or_find(dir, false),
            None => self.master_key.read()?.context(
                "--nats needs a master key: make one with `tokenvault keys generate`, and set TOKENVAULT_MASTER_KEY. Or give --kms",
            ),
        }
    }

    /// The master key's file and the data folder, if losing that folder would lose the key.
    pub fn key_among_data(&self) -> Option<(PathBuf, &Path)> {
        let file = self.master_key.only_file(self.embedded_dir().unwrap_or(&self.data_dir))?;
        let dir = self
            .embedded_dir()
            .into_iter()
            .chain([&*self.data_dir])
            .find(|dir| lies_in(&file, dir))?;
        file.exists().then_some((file, dir))
    }

    pub fn names_its_key(&self) -> bool {
        self.master_key.is_named(self.embedded_dir().unwrap_or(&self.data_dir))
    }

    /// Gives a restored vault its own copy of a key that another vault made, whose rotation would else lock it.
    pub async fn copy_found_key(&self, stores: &Stores) -> Result<Option<PathBuf>> {
        let Some(dir) = self.embedded_dir().filter(|_| !self.names_its_key()) else {
            return Ok(None);
        };
        opening(stores).await.first().map(|file| keep_copy(file, dir)).transpose()
    }

    /// For a command that works on an existing vault. Running it is audited.
    pub async fn unlock(&self, command: &str) -> Result<(Stores, Arc<KeyRing>)> {
        let (stores, keys, auditor) = self.unlock_with_auditor().await?;
        auditor.record(command_entry(command)).await?;
        auditor.flush().await?;
        Ok((stores, keys))
    }

    /// For a command that stores its own audit entry.
    pub async fn unlock_with_auditor(&self) -> Result<(Stores, Arc<KeyRing>, Auditor)> {
        let (stores, master) = self.open(Expecting::Existing).await?;
        let keys = Arc::new(stores.unlock(master, false).await?);
        let auditor = Auditor::new(Arc::clone(&stores.audit), Arc::clone(&keys), 1);
        Ok((stores, keys, auditor))
    }

    /// For a replay, which is as large as the index. A temporary folder is often in memory.
    pub fn scratch_dir(&self) -> Result<TempDir> {
        Ok(tempfile::tempdir_in(&self.data_dir).or_else(|_| tempfile::tempdir())?)
    }

    /// Keeps other processes out of the data folder until the file is dropped.
    pub fn lock(&self, remedy: &str) -> Result<File> {
        let dir = &self.data_dir;
        create_private_dir(dir)?;
        let file = File::create(dir.join(Self::LOCK_FILE)).with_context(|| unusable(dir))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                bail!("another tokenvault is using {}; {remedy}", dir.display())
            }
            locked => Ok(locked.map(|()| file)?),
        }
    }

    pub fn index_dir(&self) -> PathBuf {
        self.data_dir.join("index")
    }

    /// `None` if the log is in NATS.
    pub fn embedded_dir(&self) -> Option<&Path> {
        (!self.nats.is_used()).then(|| self.store_dir.as_deref().unwrap_or(&self.data_dir))
    }
}

fn create_private_dir(dir: &Path) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(dir).with_context(|| unusable(dir))
}

fn unusable(dir: &Path) -> String {
    format!("cannot use {} as the data folder", dir.display())
}
