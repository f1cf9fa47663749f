//! Where a backup's files lie: a folder, or a prefix in an object store.

use std::fmt::{self, Display};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use super::bucket::Bucket;
use super::file::{IfPresent, PendingFile, write_whole};
use crate::domain::{Error, Result};

/// Its calls block.
pub trait Place: Display + Send + Sync {
    /// Empty if the place is not there.
    fn names(&self) -> io::Result<Vec<String>>;

    fn open(&self, name: &str) -> io::Result<Box<dyn BufRead + Send>>;

    /// The name must be new.
    fn create(&self, name: &str) -> io::Result<Box<dyn Draft>>;

    /// Stores a small file. Of two processes that claim one name, the second gets `AlreadyExists`.
    fn claim(&self, name: &str, bytes: &[u8]) -> io::Result<()>;

    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    fn remove(&self, name: &str) -> io::Result<()>;

    /// Whether `create` too lets only one process have a name.
    fn is_exclusive(&self) -> bool;
}

/// A file that appears only once it is kept.
pub trait Draft: Send {
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()>;

    fn keep(self: Box<Self>) -> io::Result<()>;
}

/// A file in a place.
#[derive(Clone)]
pub struct Placed<'a> {
    pub place: &'a dyn Place,
    pub name: String,
}

struct Folder(PathBuf);

pub fn place_at(given: &Path) -> Result<Box<dyn Place>> {
    let url = given.to_str().and_then(|text| Some((text.split_once(":/")?.0, text)));
    Ok(match url.filter(|(scheme, _)| !scheme.contains('/')) {
        Some((scheme, url)) => Box::new(Bucket::at(scheme, url)?),
        None => Box::new(Folder(given.to_owned())),
    })
}

pub fn unusable(what: &dyn Display, cause: &dyn Display) -> Error {
    Error::internal(format!("cannot use {what}: {cause}"))
}

impl Place for Folder {
    fn names(&self) -> io::Result<Vec<String>> {
        let entries = match fs::read_dir(&self.0) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries?.collect::<io::Result<Vec<_>>>()?,
        };
        Ok(entries.iter().filter_map(|entry| entry.file_name().into_string().ok()).collect())
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn BufRead + Send>> {
        Ok(Box::new(BufReader::new(File::open(self.0.join(name))?)))
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn Draft>> {
        fs::create_dir_all(&self.0)?;
        Ok(Box::new(PendingFile::create(&self.0.join(name))?))
    }

    fn claim(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        write_whole(&self.0.join(name), bytes, IfPresent::Fail)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to))?;
        File::open(&self.0)?.sync_all()
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.0.join(name))
    }

    fn is_exclusive(&self) -> bool {
        true
    }
}

impl Draft for PendingFile {
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        Self::write_all(self, bytes)
    }

    fn keep(self: Box<Self>) -> io::Result<()> {
        Self::keep(*self, IfPresent::Fail)
    }
}

impl Display for Folder {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.components().as_path().display().fmt(out)
    }
}

impl Display for Placed<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.place, self.name)
    }
}
