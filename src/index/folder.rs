//! `DIR/index`: numbered generations, so that one can be built beside the one in use.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{fs, io};

use crate::backend::file::{IfPresent, write_whole};
use crate::domain::{Error, Result};

/// Holds the number of the generation in use.
const CURRENT: &str = "current";

/// In a generation's folder, it tells the next start of a failure that only a read would meet again.
const FAILED: &str = "failed";

/// One generation. Once it is retired, its files go when its last reader does.
pub struct Folder {
    root: PathBuf,
    number: u64,
    is_retired: AtomicBool,
    has_failed: AtomicBool,
}

impl Folder {
    pub fn current(root: &Path) -> Self {
        let number = fs::read_to_string(root.join(CURRENT))
            .ok()
            .and_then(|text| text.trim().parse::<u32>().ok());
        Self {
            root: root.to_owned(),
            number: number.unwrap_or(1).into(),
            is_retired: AtomicBool::new(false),
            has_failed: AtomicBool::new(false),
        }
    }

    /// The one after the current. A rebuild that was interrupted has left its work there.
    pub fn next(root: &Path) -> Self {
        let mut next = Self::current(root);
        next.number += 1;
        next
    }

    /// The same generation, with no failure on record.
    pub fn reopened(&self) -> Self {
        let mut same = Self::current(&self.root);
        same.number = self.number;
        same
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    pub fn path(&self) -> PathBuf {
        self.root.join(self.number.to_string())
    }

    pub fn make_current(&self) -> Result<()> {
        let line = format!("{}\n", self.number);
        write_whole(&self.root.join(CURRENT), line.as_bytes(), IfPresent::Replace)
            .map_err(|error| self.failed(&error))
    }

    pub fn retire(&self) {
        self.is_retired.store(true, Ordering::Relaxed);
    }

    /// Runs work on the files, and remembers if it fails: sled stays broken after a
    /// failed write, and reports some damage only at a read, or by panicking.
    pub fn watch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let cause = match catch_unwind(AssertUnwindSafe(work)) {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(Error::Unavailable(cause))) => cause,
            _ => "the index is damaged".to_owned(),
        };
        if !self.has_failed.swap(true, Ordering::Relaxed) {
            tracing::warn!(cause, "the index has failed");
            let _ = fs::File::create(self.path().join(FAILED));
        }
        Err(Error::Unavailable("the index is damaged or out of disk, and will be rebuilt".into()))
    }

    pub fn check_sound(&self) -> Result<()> {
        if self.path().join(FAILED).exists() { Err(damaged()) } else { Ok(()) }
    }

    pub fn has_failed(&self) -> bool {
        self.has_failed.load(Ordering::Relaxed)
    }

    pub fn clear(&self) -> Result<()> {
        // Damage may have left a file in its place.
        fs::remove_dir_all(self.path())
            .or_else(|error| fs::remove_file(self.path()).map_err(|_| error))
            .map_err(|error| self.failed(&error))
    }

    /// Removes what a crash or an interrupted rebuild has left. It may hold tokens that are deleted later.
    pub fn remove_others(&self) {
        for entry in fs::read_dir(&self.root).into_iter().flatten().flatten() {
            if entry
                .file_name()
                .to_str()
                .and_then(|name| name.parse::<u64>().ok())
                .is_some_and(|number| number != self.number)
            {
                let _ = fs::remove_dir_all(entry.path());
            }
        }
    }

    fn failed(&self, error: &io::Error) -> Error {
        Error::internal(format!("cannot replace the index in {}: {error}", self.root.display()))
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        if *self.is_retired.get_mut() {
            // If this fails, the next start tries again.
            let _ = self.clear();
        }
    }
}

pub fn damaged() -> Error {
    Error::internal("the index is damaged; delete its folder and restart to rebuild it")
}

pub fn disk_failed(error: io::Error) -> Error {
    Error::Unavailable(match error.kind() {
        io::ErrorKind::UnexpectedEof => "a file of the index has been cut short".to_owned(),
        _ => format!("the index cannot use its disk: {error}"),
    })
}
