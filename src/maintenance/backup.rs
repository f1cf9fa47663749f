//! A backup: the log up to a position, then the keys, then the audit trail, each in its own file.
//!
//! In that order the keys always cover the log. Everything stays sealed.

use std::path::{Path, PathBuf};

use futures_util::TryStreamExt;

use super::archive::ArchiveWriter;
use super::command_entry;
use super::walk::{walk, walk_on};
use crate::audit::{Auditor, TrailMark};
use crate::domain::Result;
use crate::keys::KeyRing;
use crate::vault::Stores;

pub struct BackupFiles {
    pub log: PathBuf,
    pub keys: PathBuf,
    pub audit: PathBuf,
}

impl BackupFiles {
    pub fn new(dir: &Path, keys_dir: Option<&Path>) -> Self {
        Self {
            log: dir.join("log.backup"),
            keys: keys_dir.unwrap_or(dir).join("keys.backup"),
            audit: dir.join("audit.backup"),
        }
    }
}

/// Gives the log's position.
///
/// A full store is when a backup is needed most. So if this command's audit entry cannot be
/// stored, it goes into the backup, and stays in `auditor` for another try.
pub async fn back_up(
    stores: &Stores,
    keys: &KeyRing,
    auditor: &Auditor,
    files: &BackupFiles,
) -> Result<u64> {
    auditor.record(command_entry("backup")).await?;
    let _ = auditor.flush().await;
    let mut unstored = auditor.unstored().await;

    let mut log_file = ArchiveWriter::create(&files.log, "log")?;
    let mut keys_file = ArchiveWriter::create(&files.keys, "keys")?;
    let mut audit_file = ArchiveWriter::create(&files.audit, "audit")?;

    let head = walk(&stores.log, keys, |_, message, commit| {
        commit.map_or(Ok(()), |_| log_file.push(&message.bytes))
    })
    .await?;
    let ordinals = keys.export(head.next_ordinal, |wrapped| keys_file.push(wrapped)).await?;
    // A key may have been erased meanwhile for a token that lives on, in a commit that we lack.
    let mut position = head.position;
    walk_on(&stores.log, keys, head, |head, message, commit| match commit {
        Some(_) if head.next_ordinal <= ordinals => {
            position = head.position;
            log_file.push(&message.bytes)
        }
        _ => Ok(()),
    })
    .await?;
    let mark = TrailMark { store: &*stores.audit, log: &stores.log, keys };
    mark.check().await?;
    let mut batches = stores.audit.read(0, None).await?;
    while let Some(batch) = batches.try_next().await? {
        for message in batch {
            unstored.take_if(|entry| *entry == message.bytes);
            if auditor.open(message.sequence, &message.bytes).await?.is_some() {
                audit_file.push(&message.bytes)?;
            }
        }
    }
    unstored.iter().try_for_each(|entry| audit_file.push(entry))?;
    // A full store cannot take it, and the next node that writes the trail will.
    let _ = mark.raise().await;
    // The log comes last, so a backup that has one is whole.
    [keys_file, audit_file, log_file].into_iter().try_for_each(ArchiveWriter::finish)?;
    Ok(position)
}
