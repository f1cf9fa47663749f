//! The flags that say where a vault is stored, and the master key that opens it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use crate::audit::Auditor;
use crate::backend::file::{IfPresent, write_whole};
use crate::backend::nats::Nats;
use crate::backend::nats_options::NatsOptions;
use crate::domain::text::is_slug;
use crate::domain::trail::AuditEntry;
use crate::keys::{KeyRing, MasterKeys};
use crate::vault::{Expecting, Stores};

const MASTER_KEY_FILE: &str = "master.key";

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
    /// 32 bytes in base64. Prefer the variable or a file: other users can see flags
    #[arg(long, env = "TOKENVAULT_MASTER_KEY", hide_env_values = true, value_name = "KEY")]
    master_key: Option<String>,
    /// A file that holds the master key
    #[arg(
        long,
        env = "TOKENVAULT_MASTER_KEY_FILE",
        conflicts_with = "master_key",
        value_name = "FILE"
    )]
    master_key_file: Option<PathBuf>,
    /// Keep the log in NATS JetStream. Several servers are separated by commas
    #[arg(long, env = "TOKENVAULT_NATS", hide_env_values = true, value_name = "URL")]
    nats: Option<String>,
    /// The prefix of this vault's streams and subjects
    #[arg(long, env = "TOKENVAULT_VAULT", default_value = "tokenvault", value_name = "NAME")]
    vault: String,
    /// How many NATS servers hold each stream that this node creates
    #[arg(long, env = "TOKENVAULT_REPLICAS", default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: u8,
    /// A NATS user name
    #[arg(long, env = "TOKENVAULT_NATS_USER", requires = "nats_password", value_name = "NAME")]
    nats_user: Option<String>,
    /// That user's password
    #[arg(
        long,
        env = "TOKENVAULT_NATS_PASSWORD",
        hide_env_values = true,
        requires = "nats_user",
        value_name = "PASSWORD"
    )]
    nats_password: Option<String>,
    /// A NATS .creds file
    #[arg(long, env = "TOKENVAULT_NATS_CREDS", value_name = "FILE")]
    nats_creds: Option<PathBuf>,
    /// A file with the seed of a NATS nkey
    #[arg(long, env = "TOKENVAULT_NATS_NKEY", value_name = "FILE")]
    nats_nkey: Option<PathBuf>,
    /// Require TLS to NATS, and trust this PEM authority
    #[arg(long, env = "TOKENVAULT_NATS_CA", value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// A PEM client certificate for NATS
    #[arg(long, env = "TOKENVAULT_NATS_CERT", requires = "nats_key", value_name = "FILE")]
    nats_cert: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, env = "TOKENVAULT_NATS_KEY", requires = "nats_cert", value_name = "FILE")]
    nats_key: Option<PathBuf>,
}

impl Storage {
    pub async fn open(&self, expecting: Expecting) -> Result<(Stores, MasterKeys)> {
        ensure!(
            is_slug(&self.vault, 1..=64) && !self.vault.starts_with('_'),
            "--vault must be 1 to 64 letters, digits, - or _, not starting with _"
        );
        let master = self.master_keys(expecting)?;
        let Some(urls) = &self.nats else {
            let dir = self.embedded_dir().unwrap_or(&self.data_dir);
            ensure!(
                expecting != Expecting::Existing || dir.join(Stores::KEYS_FILE).exists(),
                no_vault_in(dir)
            );
            create_private_dir(dir)?;
            return Ok((Stores::embedded(dir)?, master));
        };
        let options = NatsOptions {
            vault: self.vault.clone(),
            login: self.nats_user.clone().zip(self.nats_password.clone()),
            credentials_file: self.nats_creds.clone(),
            nkey_file: self.nats_nkey.clone(),
            ca_file: self.nats_ca.clone(),
            certificate_files: self.nats_cert.clone().zip(self.nats_key.clone()),
            ..NatsOptions::new(urls)
        };
        Ok((
            Stores::jetstream(&Nats::connect(&options, self.replicas.into()).await?, expecting)
                .await?,
            master,
        ))
    }

    /// For a command that works on an existing vault. Running it is audited.
    pub async fn unlock(&self, command: &str) -> Result<(Stores, Arc<KeyRing>)> {
        let (stores, master) = self.open(Expecting::Existing).await?;
        let keys = Arc::new(stores.unlock(master, false).await?);
        let auditor = Auditor::new(Arc::clone(&stores.audit), Arc::clone(&keys), 1);
        auditor.record(AuditEntry::new(&format!("tokenvault {command}"), 200)).await?;
        auditor.flush().await?;
        Ok((stores, keys))
    }

    /// Keeps other processes out of the data folder until the file is dropped.
    pub fn lock(&self) -> Result<File> {
        let dir = &self.data_dir;
        create_private_dir(dir)?;
        let file = File::create(dir.join("lock"))
            .with_context(|| format!("cannot use {} as the data folder", dir.display()))?;
        match file.try_lock() {
            Err(fs::TryLockError::WouldBlock) => bail!(
                "another tokenvault is using {}; each node needs its own --data-dir",
                dir.display()
            ),
            locked => Ok(locked.map(|()| file)?),
        }
    }

    pub fn index_dir(&self) -> PathBuf {
        self.data_dir.join("index")
    }

    /// `None` if the log is in NATS.
    pub fn embedded_dir(&self) -> Option<&Path> {
        self.nats.is_none().then(|| self.store_dir.as_deref().unwrap_or(&self.data_dir))
    }

    fn master_keys(&self, expecting: Expecting) -> Result<MasterKeys> {
        Ok(match (&self.master_key, &self.master_key_file, self.embedded_dir()) {
            (Some(text), ..) => MasterKeys::parse(text)?,
            (None, Some(path), _) => MasterKeys::read(path)?,
            (None, None, Some(dir)) => MasterKeys::read(&key_file_in(dir, expecting)?)?,
            (None, None, None) => bail!(
                "--nats needs a master key: make one with `tokenvault keys generate`, and set TOKENVAULT_MASTER_KEY"
            ),
        })
    }
}

fn key_file_in(dir: &Path, expecting: Expecting) -> Result<PathBuf> {
    let path = dir.join(MASTER_KEY_FILE);
    if !path.exists() {
        let has_vault = dir.join(Stores::KEYS_FILE).exists();
        ensure!(has_vault || expecting != Expecting::Existing, no_vault_in(dir));
        ensure!(
            !has_vault && expecting != Expecting::Empty,
            "this vault needs its master key: set TOKENVAULT_MASTER_KEY or --master-key-file"
        );
        create_private_dir(dir)?;
        write_whole(&path, MasterKeys::generate().as_bytes(), IfPresent::Fail)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    tracing::warn!(path = %path.display(), "the master key lies beside the data that it protects; move it and use --master-key-file");
    Ok(path)
}

fn no_vault_in(dir: &Path) -> String {
    format!(
        "there is no vault in {}: its log and keys are not there. Check --data-dir and --nats, or restore a backup",
        dir.display()
    )
}

fn create_private_dir(dir: &Path) -> Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder
        .recursive(true)
        .create(dir)
        .with_context(|| format!("cannot use {} as the data folder", dir.display()))
}
