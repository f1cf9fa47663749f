//! A backup: the log up to a position, then the keys, then the audit trail, each in its own file.
//!
//! In that order the keys always cover the log. Everything stays sealed.

use futures_util::TryStreamExt;

use super::archive::{AUDIT, ArchiveReader, ArchiveWriter, KEYS, LOG};
use super::command_entry;
use super::ledger::Ledger;
use super::manifest::{BackupFiles, BackupPlaces, Manifest, names_in};
use super::walk::walk_on;
use crate::audit::{Auditor, batch_id};
use crate::backend::place::unusable;
use crate::backend::{Message, crash_point};
use crate::domain::feed::CommitTag;
use crate::domain::{Error, Ordinal, Position, Result, Sequence, Timestamp};
use crate::format::{Commit, latest_epoch};
use crate::keys::KeyRing;
use crate::log::{Chain, Head, settled};
use crate::stores::Stores;

/// The part of the log that has been read.
struct LogCopy<'a> {
    file: ArchiveWriter,
    keys: &'a KeyRing,
    head: Head,
    ledger: Ledger,
    /// The keys that it saves are of this one, or later.
    epoch: u32,
    /// Earlier runs have saved this much.
    saved: Position,
    /// The last commit of the keys that are to be replaced, until the log has shown it.
    awaited: Option<(Position, CommitTag)>,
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
        let dropped = self.head.position + 1..head.position;
        self.awaited.take_if(|it| *it == (head.position, head.tag()) || dropped.contains(&it.0));
        self.head.clone_from(head);
        if latest_epoch(commit.bodies()).max(head.horizon.epoch) > self.epoch {
            return Err(rotated());
        }
        self.ledger.note(&commit, head.position, self.keys)?;
        if head.position > self.saved { self.file.push(&message.bytes) } else { Ok(()) }
    }
}

/// Gives the position up to which the place had the log, and that up to which it has it now.
///
/// A full store is when a backup is needed most. So if this command's audit entry cannot be
/// stored, it goes into the backup, and stays in `auditor` for another try.
pub async fn back_up(
    stores: &Stores,
    keys: &KeyRing,
    auditor: &Auditor,
    places: &BackupPlaces,
) -> Result<[Position; 2]> {
    auditor.record(command_entry("backup")).await?;
    let _ = auditor.flush().await;

    let files = places.files()?;
    let mut run = places.next_run(&files)?;
    let (vault, floor, epoch) = (keys.root.identity, keys.root.floor(), keys.root.epoch());
    let new = Manifest { vault, floor, runs: Vec::new(), head: Head::default(), last_batch: None };
    let mut manifest = files.manifest.clone().unwrap_or(new);
    settled(&*stores.log, || check_continues(stores, keys, &manifest, places)).await?;
    let (head, ledger, awaited) = match earlier_ledger(&files, keys)? {
        Some(ledger) if ledger.last_tag == manifest.head.tag() => {
            (manifest.head.clone(), ledger, None)
        }
        other => (Head::default(), Ledger::default(), other.map(|it| (it.position, it.last_tag))),
    };

    let (now, saved) = (Timestamp::now(), manifest.head.position);
    let file = ArchiveWriter::create(&places.file(&run, "log"), LOG, now)?;
    let mut keys_file = ArchiveWriter::create(&places.staged_keys(&run), KEYS, now)?;
    let mut audit_file = ArchiveWriter::create(&places.file(&run, "audit"), AUDIT, now)?;
    let mut copy = LogCopy { file, keys, head, ledger, epoch, saved, awaited };
    copy_log_and_keys(stores, &mut copy, &mut keys_file).await?;
    keys.root.follow().await?;
    if keys.root.floor() != floor {
        return Err(rotated());
    }
    if copy.awaited.is_some() {
        let cause = "it has the keys of commits that this vault lacks, as after a restore; choose a new place";
        return Err(unusable(&files.keys, &cause));
    }
    copy_trail(stores, keys, auditor, &mut manifest, &mut audit_file).await?;

    [keys_file, audit_file, copy.file].into_iter().try_for_each(ArchiveWriter::finish)?;
    run.trail_end = Some(manifest.last_batch.unwrap_or_default().0);
    manifest.runs.push(run.clone());
    manifest.head = copy.head;
    crash_point("backup");
    places.commit(&manifest, &run)?;
    Ok([saved, manifest.head.position])
}

fn rotated() -> Error {
    Error::Unavailable("the master key was rotated meanwhile; try again".into())
}

async fn check_continues(
    stores: &Stores,
    keys: &KeyRing,
    manifest: &Manifest,
    places: &BackupPlaces,
) -> Result<()> {
    let (sequence, id) = manifest.last_batch.unwrap_or_default();
    let has_batch = sequence == Sequence(0)
        || match stores.audit.get(sequence).await? {
            Some(batch) => batch_id(&batch) == id,
            None => stores.audit.end().await? >= sequence,
        };
    let chain = Chain::new(&keys.root);
    let cause = if manifest.vault != keys.root.identity {
        "it has a backup of another vault"
    } else if manifest.floor != keys.root.floor() {
        "its backup is from before a rekey"
    } else if !has_batch || !chain.agrees(&*stores.log, &manifest.head).await? {
        "its backup is from before this vault was restored, or lost data"
    } else if chain.has_dropped(&*stores.log, &manifest.head).await? {
        "its backup ends at a commit that a compaction has dropped"
    } else {
        return Ok(());
    };
    Err(unusable(&places.main, &format!("{cause}; choose a new place")))
}

/// That of the keys which this run will replace. It refuses keys that may be another vault's only copy.
fn earlier_ledger(files: &BackupFiles<'_>, keys: &KeyRing) -> Result<Option<Ledger>> {
    let file = &files.keys;
    if !names_in(file.place)?.contains(&file.name) {
        return Ok(None);
    }
    let records = ArchiveReader::open(file, KEYS)?.records();
    let sealed = Ledger::sealed_in(records, drop)?;
    let ledger = sealed.and_then(|sealed| Ledger::open(&keys.root, &sealed).ok());
    let cause = "it exists already, and is another vault's, an older release's or from before a rekey; choose a new place";
    ledger.map(Some).ok_or_else(|| unusable(file, &cause))
}

async fn copy_log_and_keys(
    stores: &Stores,
    copy: &mut LogCopy<'_>,
    keys_file: &mut ArchiveWriter,
) -> Result<()> {
    let (keys, from) = (copy.keys, copy.head.clone());
    let loaded = keys.load_all(Ordinal(0)).await?;
    let end = walk_on(stores, keys, from, |head, message, commit| {
        copy.add(loaded, head, message, commit)
    })
    .await?;
    let saved = keys.export(end.next_ordinal, |wrapped| keys_file.push(wrapped)).await?;
    keys.load(saved).await?;
    // A key may have been erased meanwhile for a token that lives on, in a commit that we lack.
    let from = copy.head.clone();
    walk_on(stores, keys, from, |head, message, commit| copy.add(saved, head, message, commit))
        .await?;
    copy.ledger.last_tag = copy.head.tag();
    copy.ledger.write(&keys.root, keys_file)
}

async fn copy_trail(
    stores: &Stores,
    keys: &KeyRing,
    auditor: &Auditor,
    manifest: &mut Manifest,
    file: &mut ArchiveWriter,
) -> Result<()> {
    let (mark, mut unstored) = (stores.trail_mark(keys), auditor.unstored().await);
    mark.check().await?;
    let mut batches = stores.audit.read(manifest.last_batch.unwrap_or_default().0).await?;
    while let Some(batch) = batches.try_next().await? {
        for message in &batch {
            unstored.take_if(|entry| *entry == message.bytes);
            if auditor.is_sound(message.sequence, &message.bytes).await? {
                file.push(&message.bytes)?;
            }
        }
        manifest.last_batch = batch.last().map(|last| (last.sequence, batch_id(&last.bytes)));
    }
    unstored.iter().try_for_each(|entry| file.push(entry))?;
    // A backup keeps entries for no longer than the vault does.
    let first = stores.audit.first().await?;
    manifest.runs.iter_mut().for_each(|run| _ = run.trail_end.take_if(|end| *end < first));
    // A full store cannot take it, and the next node that writes the trail will.
    let _ = mark.raise().await;
    Ok(())
}
