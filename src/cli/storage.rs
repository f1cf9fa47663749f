//! The flags that say where a vault is stored, and the master key that opens it.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use zeroize::Zeroizing;

use crate::backend::nats::Nats;
use crate::domain::text::is_slug;
use crate::keys::MasterKeys;
use crate::vault::Stores;

const MASTER_KEY_FILE: &str = "master.key";

#[derive(clap::Args)]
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
    /// Keep the log in NATS JetStream. Several servers are separated by commas
    #[arg(long, env = "TOKENVAULT_NATS", hide_env_values = true, value_name = "URL")]
    nats: Option<String>,
    /// The prefix of this vault's streams and subjects
    #[arg(long, env = "TOKENVAULT_VAULT", default_value = "tokenvault", value_name = "NAME")]
    vault: String,
    /// How many NATS servers hold each stream that this node creates
    #[arg(long, env = "TOKENVAULT_REPLICAS", default_value_t = 1, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: u8,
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
}

pub struct Opened {
    pub stores: Stores,
    pub master: MasterKeys,
    /// Keeps other processes out of the data folder until it is dropped.
    pub lock: File,
}

impl Storage {
    pub async fn open(&self) -> Result<Opened> {
        ensure!(is_slug(&self.vault, 1..=64), "--vault must be 1 to 64 letters, digits, - or _");
        let lock = lock(&self.data_dir)?;
        let master = self.master_keys()?;
        let stores = match &self.nats {
            Some(urls) => {
                let nats = Nats::connect(
                    urls,
                    async_nats::ConnectOptions::new(),
                    &self.vault,
                    self.replicas.into(),
                )
                .await?;
                Stores::jetstream(&nats, self.index_dir().exists()).await?
            }
            None => Stores::embedded(&self.data_dir)?,
        };
        Ok(Opened { stores, master, lock })
    }

    pub fn index_dir(&self) -> PathBuf {
        self.data_dir.join("index")
    }

    fn master_keys(&self) -> Result<MasterKeys> {
        let path = match (&self.master_key, &self.master_key_file) {
            (Some(text), _) => return Ok(MasterKeys::parse(text)?),
            (None, Some(path)) => path.clone(),
            (None, None) if self.nats.is_some() => {
                bail!(
                    "--nats needs a master key: make one with `tokenvault keys generate`, and set TOKENVAULT_MASTER_KEY"
                )
            }
            (None, None) => self.key_file_beside_data()?,
        };
        let text = fs::read_to_string(&path).map(Zeroizing::new);
        Ok(MasterKeys::parse(
            &text.with_context(|| format!("cannot read the master key from {}", path.display()))?,
        )?)
    }

    fn key_file_beside_data(&self) -> Result<PathBuf> {
        let path = self.data_dir.join(MASTER_KEY_FILE);
        if !path.exists() {
            let is_new = !self.data_dir.join(Stores::KEYS_FILE).exists();
            ensure!(
                is_new,
                "this vault needs its master key: set TOKENVAULT_MASTER_KEY or --master-key-file"
            );
            write_private(&path, MasterKeys::generate().as_bytes())?;
        }
        tracing::warn!(path = %path.display(), "the master key lies beside the data that it protects; move it and use --master-key-file");
        Ok(path)
    }
}

/// Writes a new file that only its owner can read, durably and whole or not at all.
pub fn write_private(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || {
        let dir = path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut file = tempfile::NamedTempFile::new_in(dir)?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist_noclobber(path)?;
        File::open(dir)?.sync_all()
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}

fn lock(dir: &Path) -> Result<File> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    let file = builder.recursive(true).create(dir).and_then(|()| File::create(dir.join("lock")));
    let file = file.with_context(|| format!("cannot use {} as the data folder", dir.display()))?;
    match file.try_lock() {
        Err(fs::TryLockError::WouldBlock) => bail!(
            "another tokenvault is using {}; each node needs its own --data-dir",
            dir.display()
        ),
        locked => Ok(locked.map(|()| file)?),
    }
}
