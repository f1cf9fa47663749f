//! The master key of an embedded vault that is given none. Each vault has a file of its own, apart
//! from the data, so that destroying one vault's old key locks no other.

use std::fs::{self, DirBuilder};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use itertools::Itertools;
use zeroize::Zeroizing;

use crate::backend::file::{IfPresent, folder_of, write_whole};
use crate::keys::MasterKeys;
use crate::stores::Stores;

/// Earlier releases put the key into the data folder.
const BESIDE: &str = "master.key";
/// In the data folder, it holds the name of the vault's file.
const NOTE: &str = "master-key-name";
const REMEDY: &str = "set TOKENVAULT_MASTER_KEY, --master-key-file or --kms";

/// `None` for a vault that names no file.
pub fn path_for(dir: &Path) -> Option<PathBuf> {
    let named =
        || Some(folder()?.join(Path::new(&fs::read_to_string(dir.join(NOTE)).ok()?).file_name()?));
    Some(dir.join(BESIDE)).filter(|beside| beside.exists()).or_else(named)
}

pub fn find(dir: &Path, may_create: bool) -> Result<MasterKeys> {
    let path = match path_for(dir).filter(|path| path.exists()) {
        Some(path) => path,
        None if may_create => keep(&MasterKeys::generate(), dir)
            .with_context(|| format!("no master key can be made; {REMEDY}"))?,
        None => return all_kept(),
    };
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

/// The stored keys say which of these is theirs.
fn all_kept() -> Result<MasterKeys> {
    let keys: Zeroizing<Vec<String>> =
        Zeroizing::new(kept_files().map(fs::read_to_string).try_collect()?);
    ensure!(
        !keys.is_empty(),
        "this vault needs its master key: {REMEDY}. A vault that made its own key put it in tokenvault/ \
         in its user's configuration folder. For a new vault, `tokenvault keys generate` makes one"
    );
    Ok(MasterKeys::parse(&Zeroizing::new(keys.join("\n")))?)
}

pub fn kept_files() -> impl Iterator<Item = PathBuf> {
    let entries =
        folder().and_then(|folder| fs::read_dir(folder).ok()).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).filter(|path| path.extension().is_some_and(|it| it == "key"))
}

/// Those of the kept files whose keys open this vault.
pub async fn opening(stores: &Stores) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for file in kept_files() {
        if let Ok(master) = MasterKeys::read(&file)
            && stores.unlock(master, false).await.is_ok()
        {
            found.push(file);
        }
    }
    found
}

/// Gives the vault in `dir` a file of its own, with these keys.
pub fn keep_copy(of: &Path, dir: &Path) -> Result<PathBuf> {
    keep(&Zeroizing::new(fs::read_to_string(of)?), dir)
}

fn keep(keys: &str, dir: &Path) -> Result<PathBuf> {
    let name = format!("master-{:08x}.key", rand::random::<u32>());
    let path = folder().context("there is no home folder")?.join(&name);
    ensure!(!lies_in(&path, dir), "the configuration folder lies in the data folder");
    write(&path, keys, IfPresent::Fail)?;
    write(&dir.join(NOTE), &name, IfPresent::Replace)?;
    Ok(path)
}

/// Takes the key out of the data folder. A file that has keys already keeps them, and keeps them first.
pub fn move_out(from: &Path, dir: &Path, to: Option<PathBuf>) -> Result<PathBuf> {
    let to = match to {
        Some(to) => add_to(from, dir, to)?,
        None => keep_copy(from, dir).context("give --to")?,
    };
    fs::remove_file(from).with_context(|| format!("cannot remove {}", from.display()))?;
    Ok(to)
}

fn add_to(from: &Path, dir: &Path, to: PathBuf) -> Result<PathBuf> {
    ensure!(!lies_in(&to, dir), "{} lies in the data folder too", to.display());
    let mut keys = Zeroizing::new(String::new());
    for path in [&to, from].into_iter().filter(|path| path.exists()) {
        MasterKeys::read(path)?;
        keys.push_str(Zeroizing::new(fs::read_to_string(path)?).trim());
        keys.push('\n');
    }
    write(&to, &keys, IfPresent::Replace).map(|()| to)
}

/// A link counts as its target. The file need not exist.
pub fn lies_in(file: &Path, dir: &Path) -> bool {
    let file = std::path::absolute(file).unwrap_or_default();
    let real = file.ancestors().find_map(|path| path.canonicalize().ok());
    real.zip(dir.canonicalize().ok()).is_some_and(|(file, dir)| file.starts_with(dir))
}

fn folder() -> Option<PathBuf> {
    let given =
        std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|it| it.is_absolute());
    let folder = given.or_else(|| Some(std::env::home_dir()?.join(".config")))?;
    Some(folder.join("tokenvault"))
}

fn write(path: &Path, keys: &str, if_present: IfPresent) -> Result<()> {
    let made = DirBuilder::new().recursive(true).mode(0o700).create(folder_of(path));
    made.and_then(|()| write_whole(path, keys.as_bytes(), if_present))
        .with_context(|| format!("cannot write {}", path.display()))
}
