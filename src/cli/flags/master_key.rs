//! The flags that give the master key, and the key file that stands in for them.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::backend::file::{IfPresent, write_whole};
use crate::keys::MasterKeys;

const KEY_FILE: &str = "master.key";

#[derive(Clone, clap::Args)]
pub struct MasterKeyFlags {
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
    /// A service that wraps the master key: transit+https://HOST/MOUNT/KEY, awskms:///ARN or a
    /// pkcs11: URI. Repeat it during a rotation, or separate URIs with spaces
    #[arg(
        long,
        env = "TOKENVAULT_KMS",
        hide_env_values = true,
        value_name = "URI",
        value_delimiter = ' '
    )]
    kms: Vec<String>,
}

impl MasterKeyFlags {
    /// `None` if no flag is given.
    pub fn read(&self) -> Result<Option<MasterKeys>> {
        let given = match (&self.master_key, &self.master_key_file) {
            (Some(text), _) => MasterKeys::parse(text)?,
            (None, Some(path)) => MasterKeys::read(path)?,
            (None, None) if self.kms.is_empty() => return Ok(None),
            (None, None) => MasterKeys::default(),
        };
        Ok(Some(given.with_services(&self.kms)?))
    }
}

/// The key that lies beside an embedded log.
pub fn key_in(dir: &Path, may_create: bool) -> Result<MasterKeys> {
    let path = dir.join(KEY_FILE);
    if !path.exists() {
        ensure!(
            may_create,
            "this vault needs its master key: set TOKENVAULT_MASTER_KEY, --master-key-file or --kms"
        );
        write_whole(&path, MasterKeys::generate().as_bytes(), IfPresent::Fail)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    tracing::warn!(path = %path.display(), "the master key lies beside the data that it protects; move it and use --master-key-file");
    Ok(MasterKeys::read(&path)?)
}
