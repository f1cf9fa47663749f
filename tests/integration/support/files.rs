//! Finds the repository's files, and scans or damages those that a vault writes.

use std::fs;
use std::path::{Path, PathBuf};

use super::files_holding;

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const SAMPLE_EVENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/sample-events.ndjson");

pub fn fixture(name: &str) -> String {
    format!("{ROOT}/tests/fixtures/{name}")
}

#[track_caller]
pub fn assert_no_file_holds(dir: &Path, secret: impl AsRef<[u8]>) {
    assert!(dir.is_dir(), "there is no {} to scan", dir.display());
    let holders = files_holding(dir, secret.as_ref());
    assert!(holders.is_empty(), "{} is in {holders:?}", secret.as_ref().escape_ascii());
}

/// A file that was edited, and can be put back.
pub struct Damaged {
    path: PathBuf,
    sound: Vec<u8>,
}

impl Damaged {
    pub fn new(path: PathBuf, edit: impl FnOnce(&mut Vec<u8>)) -> Self {
        let sound = fs::read(&path).unwrap();
        let mut bytes = sound.clone();
        edit(&mut bytes);
        fs::write(&path, bytes).unwrap();
        Self { path, sound }
    }

    pub fn mend(self) {
        fs::write(self.path, self.sound).unwrap();
    }
}
