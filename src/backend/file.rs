//! Files that appear durably and whole, or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use crate::domain::{Error, Result};

const NOTE_VERSION: u32 = 1;
/// A process that is killed leaves its drafts behind.
pub const DRAFT_PREFIX: &str = ".tokenvault-draft-";

/// Only its owner can read it. If it is dropped before it is kept, it leaves nothing behind.
pub struct PendingFile {
    draft: BufWriter<NamedTempFile>,
    path: PathBuf,
}

#[derive(Clone, Copy)]
pub enum IfPresent {
    Fail,
    Replace,
}

pub fn write_whole(path: &Path, bytes: &[u8], if_present: IfPresent) -> io::Result<()> {
    let mut file = PendingFile::create(path)?;
    file.write_all(bytes)?;
    file.keep(if_present)
}

/// What a node remembers in a small file of its own. `None` if that is missing, damaged or of another version.
pub fn read_note<T: DeserializeOwned>(path: &Path) -> Option<T> {
    let (version, note): (u32, T) = serde_json::from_slice(&std::fs::read(path).ok()?).ok()?;
    (version == NOTE_VERSION).then_some(note)
}

pub fn write_note(path: &Path, note: &impl Serialize) -> Result<()> {
    let text = serde_json::to_vec(&(NOTE_VERSION, note)).map_err(Error::internal)?;
    write_whole(path, &text, IfPresent::Replace)
        .map_err(|error| Error::Unavailable(format!("cannot write {}: {error}", path.display())))
}

impl PendingFile {
    pub fn create(path: &Path) -> io::Result<Self> {
        // A rename is atomic only within one file system.
        let draft = NamedTempFile::with_prefix_in(DRAFT_PREFIX, folder_of(path))?;
        Ok(Self { draft: BufWriter::new(draft), path: path.to_owned() })
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.draft.write_all(bytes)
    }

    pub fn keep(self, if_present: IfPresent) -> io::Result<()> {
        let draft = self.draft.into_inner()?;
        draft.as_file().sync_all()?;
        match if_present {
            IfPresent::Fail => draft.persist_noclobber(&self.path)?,
            IfPresent::Replace => draft.persist(&self.path)?,
        };
        // The new name is durable only once its folder is.
        File::open(folder_of(&self.path))?.sync_all()
    }
}

/// What is left on the disk that holds this path.
pub fn free_bytes(path: &Path) -> Option<u64> {
    rustix::fs::statvfs(path).ok().map(|disk| disk.f_bavail.saturating_mul(disk.f_frsize))
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_file_is_private_and_changes_only_when_it_is_replaced_whole() {
        let dir = tempfile::tempdir().unwrap();
        let path = dir.path().join("file");
        write_whole(&path, b"first", IfPresent::Fail).unwrap();
        assert!(write_whole(&path, b"second", IfPresent::Fail).is_err());
        PendingFile::create(&path).unwrap().write_all(b"dropped").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"first");

        write_whole(&path, b"third", IfPresent::Replace).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"third");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 1);
    }
}
