//! The flags that give the master key.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::builder::FalseyValueParser;

use super::key_file;
use crate::keys::MasterKeys;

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
    /// Never make a master key, as where the home folder is not kept
    #[arg(long, env = "TOKENVAULT_REQUIRE_MASTER_KEY", value_parser = FalseyValueParser::new())]
    require_master_key: bool,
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

    /// For the embedded log in `dir`, which needs no flag.
    pub fn read_or_find(&self, dir: &Path, is_new: bool) -> Result<MasterKeys> {
        self.read()?.map_or_else(|| key_file::find(dir, is_new && !self.require_master_key), Ok)
    }

    /// Whether it is known which key comes first.
    pub fn is_named(&self, dir: &Path) -> bool {
        self.master_key.is_some()
            || !self.kms.is_empty()
            || self.only_file(dir).is_some_and(|it| it.exists())
    }

    /// The file from which the key comes, if there is no other way to it.
    pub fn only_file(&self, dir: &Path) -> Option<PathBuf> {
        let is_elsewhere = self.master_key.is_some() || !self.kms.is_empty();
        self.master_key_file.clone().or_else(|| key_file::path_for(dir)).filter(|_| !is_elsewhere)
    }
}
