//! A backup: the log up to a position, then the keys, then the audit trail, each in its own file.
//!
//! In that order the keys always cover the log. Everything stays sealed.

use std::path::{Path, PathBuf};

use futures_util::TryStreamExt;

use super::archive::{AUDIT, ArchiveWriter, KEYS, LOG};
use super::command_entry;
use super::ledger::Ledger;
use super::walk::{walk, walk_on};
use crate::audit::Auditor;
use crate::backend::Message;
use crate::domain::{Error, Ordinal, Position, Result, Sequence, Timestamp};
use crate::format::{Commit, latest_epoch};
use crate::keys::KeyRing;
use crate::log::Head;
use crate::stores::Stores;

pub struct BackupFiles {
    pub log: PathBuf,
    pub keys: PathBuf,
    pub audit: PathBuf,
}

impl BackupFiles {
    pub fn new(dir: &Path, keys_dir: Option<&Path>) -> Result<Self> {
        // The rest of a URL may hold a password.
        let scheme = |place: &Path| Some(place.to_str()?.split_once(":/")?.0.to_owned());
        if let Some(scheme) =
            [dir].into_iter().chain(keys_dir).filter_map(scheme).find(|it| !it.contains('/'))
        {
            return Err(Error::invalid(
                "",
                format!("a backup lies in a folder, and cannot be at a {scheme}: URL"),
            ));
        }
        Ok(Self {
            log: dir.join("log.backup"),
            keys: keys_dir.unwrap_or(dir).join("keys.backup"),
            audit: dir.join("audit.backup"),
        })
    }

    pub(super) fn are_apart(&self) -> bool {
        self.keys.parent() != self.log.parent()
    }
}

/// The part of the log that has been saved.
struct LogCopy<'a> {
    file: ArchiveWriter,
    keys: &'a KeyRing,
    head: Head,
    ledger: Ledger,
}

impl LogCopy<'_> {
    /// Passes over a commit for which the keys below `ordinals` are not enough, and so over all later ones.
    fn add(
        &mut self,
        ordinals: Ordinal,
        head: &Head,
        message: &Message,
        commit: Option<Commit>,
    ) -> Result<()> {
        let Some(commit) = commit.filter(|_| head.next_ordinal <= ordinals) else { return Ok(()) };
        self.head.clone_from(head);
        if latest_epoch(commit.bodies()) > self.keys.root.epoch() {
            return Err(Error::Unavailable(
                "the master key was rotated meanwhile; try again".into(),
            ));
        }
        self.ledger.note(&commit, self.keys)?;
        self.file.push(&message.bytes)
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
) -> Result<Position> {
    auditor.record(command_entry("backup")).await?;
    let _ = auditor.flush().await;
    let mut unstored = auditor.unstored().await;

    let now = Timestamp::now();
    let file = ArchiveWriter::create(&files.log, LOG, now)?;
    let mut keys_file = ArchiveWriter::create(&files.keys, KEYS, now)?;
    let mut audit_file = ArchiveWriter::create(&files.audit, AUDIT, now)?;

    let mut copy = LogCopy { file, keys, head: Head::default(), ledger: Ledger::default() };
    let loaded = keys.load_all(Ordinal(0)).await?;
    let end =
        walk(stores, keys, |head, message, commit| copy.add(loaded, head, message, commit)).await?;
    let saved = keys.export(end.next_ordinal, |wrapped| keys_file.push(wrapped)).await?;
    keys.load(saved).await?;
    // A key may have been erased meanwhile for a token that lives on, in a commit that we lack.
    let from = copy.head.clone();
    walk_on(stores, keys, from, |head, message, commit| copy.add(saved, head, message, commit))
        .await?;
    copy.ledger.write(&keys.root, &mut keys_file)?;

    let mark = stores.trail_mark(keys);
    mark.check().await?;
    let mut batches = stores.audit.read(Sequence(0), None).await?;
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
    [keys_file, audit_file, copy.file].into_iter().try_for_each(ArchiveWriter::finish)?;
    Ok(copy.head.position)
}
