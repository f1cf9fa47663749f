//! The mark of a data folder that shows the vault as it stood at an earlier position.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::flags::Storage;
use super::input;
use crate::backend::file::{IfPresent, write_whole};
use crate::domain::{Position, Timestamp};

const FILE: &str = "until.json";
const VERSION: u32 = 1;

#[derive(PartialEq, Serialize, Deserialize)]
pub struct PointInTime {
    version: u32,
    pub position: Position,
    /// The clock stands here, so that what was active then still is.
    pub time: Timestamp,
    /// The folder of the embedded log, if that is the log.
    store_dir: Option<PathBuf>,
}

impl PointInTime {
    pub fn new(position: Position, time: Timestamp, source: &Storage) -> Result<Self> {
        Ok(Self {
            version: VERSION,
            position,
            time,
            store_dir: source.embedded_dir().map(std::path::absolute).transpose()?,
        })
    }

    /// Reads the data folder's mark, and points `storage` at the log that it came from.
    pub fn adopt(storage: &mut Storage) -> Result<Option<Self>> {
        let path = storage.data_dir.join(FILE);
        if !path.exists() {
            return Ok(None);
        }
        let point_in_time = serde_json::from_slice::<Self>(&input::read(&path)?)
            .ok()
            .filter(|point_in_time| point_in_time.version == VERSION);
        let point_in_time = point_in_time.with_context(|| {
            format!("{} is damaged, or from a newer tokenvault", path.display())
        })?;
        storage.store_dir = storage.store_dir.take().or(point_in_time.store_dir.clone());
        Ok(Some(point_in_time))
    }

    /// A folder that has this mark already holds an interrupted rebuild, which may go on.
    pub fn mark(&self, target: &mut Storage) -> Result<()> {
        if Self::adopt(target)?.as_ref() == Some(self) {
            return Ok(());
        }
        let is_empty = std::fs::read_dir(&target.data_dir)?
            .flatten()
            .all(|entry| entry.file_name() == Storage::LOCK_FILE);
        ensure!(is_empty, "{} is not empty; --into needs a new folder", target.data_dir.display());
        let path = target.data_dir.join(FILE);
        write_whole(&path, &serde_json::to_vec(self)?, IfPresent::Fail)
            .with_context(|| format!("cannot write {}", path.display()))
    }
}
