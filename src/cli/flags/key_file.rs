//! The master key of an embedded vault that is given none: one file for each user, apart from the data.

use std::fs::{self, DirBuilder};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use zeroize::Zeroizing;

use crate::backend::file::{IfPresent, folder_of, write_whole};
use crate::keys::MasterKeys;

const NAME: &str = "master.key";
const REMEDY: &str = "set TOKENVAULT_MASTER_KEY, --master-key-file or --kms";

/// Earlier releases put the key into the data folder.
pub fn path_for(dir: &Path) -> Option<PathBuf> {
    Some(dir.join(NAME)).filter(|beside| beside.exists()).or_else(in_configuration)
}

pub fn find(dir: &Path, may_create: bool) -> Result<MasterKeys> {
    let Some(path) = path_for(dir).filter(|path| may_create || path.exists()) else {
        bail!(
            "this vault needs its master key: {REMEDY}. For a new vault, `tokenvault keys generate` makes one"
        )
    };
    if !path.exists() {
        ensure!(
            !lies_in(&path, dir),
            "the configuration folder lies in the data folder, so no master key is made; {REMEDY}"
        );
        match write(&path, &MasterKeys::generate(), IfPresent::Fail) {
            // Another vault of this user may have made it meanwhile.
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                bail!("cannot write a master key to {}: {error}; {REMEDY}", path.display())
            }
            _ => {}
        }
    }
    if lies_in(&path, dir) {
        tracing::warn!(path = %path.display(), "the master key lies beside the data that it protects; run `tokenvault keys move`");
    } else if may_create {
        tracing::warn!(
            "this vault's master key is in {}; keep a copy elsewhere, since neither the vault nor its backups open without it",
            path.display()
        );
    }
    Ok(MasterKeys::read(&path)?)
}

/// Takes the key out of the data folder. A file that has keys already keeps them, and keeps them first.
pub fn move_out(from: &Path, dir: &Path, to: Option<PathBuf>) -> Result<PathBuf> {
    let to = to.or_else(in_configuration).context("there is no home folder; give --to")?;
    ensure!(!lies_in(&to, dir), "{} lies in the data folder too; give --to", to.display());
    let mut keys = Zeroizing::new(String::new());
    for path in [&to, from].into_iter().filter(|path| path.exists()) {
        MasterKeys::read(path)?;
        keys.push_str(Zeroizing::new(fs::read_to_string(path)?).trim());
        keys.push('\n');
    }
    write(&to, &keys, IfPresent::Replace)
        .with_context(|| format!("cannot write {}", to.display()))?;
    fs::remove_file(from).with_context(|| format!("cannot remove {}", from.display()))?;
    Ok(to)
}

/// A link counts as its target. The file need not exist.
pub fn lies_in(file: &Path, dir: &Path) -> bool {
    let file = std::path::absolute(file).unwrap_or_default();
    let real = file.ancestors().find_map(|path| path.canonicalize().ok());
    real.zip(dir.canonicalize().ok()).is_some_and(|(file, dir)| file.starts_with(dir))
}

fn in_configuration() -> Option<PathBuf> {
    let given =
        std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
    let folder = given.or_else(|| Some(std::env::home_dir()?.join(".config")))?;
    Some(folder.join("tokenvault").join(NAME))
}

fn write(path: &Path, keys: &str, if_present: IfPresent) -> std::io::Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder_of(path))?;
    write_whole(path, keys.as_bytes(), if_present)
}
