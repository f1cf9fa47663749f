//! Restores a backup into an empty vault, on either log.
//!
//! Each file is checked whole before any of it is stored. The root keys go in
//! last: until then no node starts, and an interrupted restore can be run again.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;
use itertools::Itertools;
use roaring::RoaringBitmap;
use sha2::{Digest, Sha256};

use super::BackupFiles;
use super::archive::ArchiveReader;
use crate::audit::AuditStore;
use crate::backend::Message;
use crate::domain::{Error, Ordinal, Result, Timestamp};
use crate::keys::{KeyImport, MasterKeys};
use crate::log::{Chain, Commit, Entry, Head, Log};
use crate::vault::Stores;

/// Fits NATS's default payload.
const DELETES_PER_COMMIT: usize = 10_000;

/// Gives the backup's position, and how many entities its keys show to have been erased since.
pub async fn restore(
    stores: &Stores,
    master: MasterKeys,
    files: &BackupFiles,
) -> Result<(u64, u64)> {
    let wrapped = ArchiveReader::open(&files.keys, "keys")?.records().collect::<Result<_>>()?;
    let keys = KeyImport::new(wrapped, &master)?;
    let chain = Chain::new(&keys.root.chain, keys.root.identity);
    let (head, deleted, recorded_at) = check_log(files, &chain, stores.log.message_bytes_max())?;
    if head.next_ordinal > keys.ordinals() {
        return Err(Error::internal(
            "the keys are older than the log; use those of this backup or of a later one",
        ));
    }
    keys.check_target(&*stores.keys).await?;

    for (after, message) in (0..).zip(ArchiveReader::open(&files.log, "log")?.records()) {
        put(&*stores.log, after, message?).await?;
    }
    let erased = &keys.blank - deleted;
    start_epoch(&*stores.log, &chain, head.clone(), &erased, keys.ordinals(), recorded_at).await?;
    if files.audit.exists() {
        restore_audit(&*stores.audit, &files.audit).await?;
    }
    keys.store(Arc::clone(&stores.keys)).await?;
    Ok((head.position, erased.range_cardinality(..head.next_ordinal)))
}

/// Gives the log's head, what it deletes, and the time of its last commit.
fn check_log(
    files: &BackupFiles,
    chain: &Chain,
    message_bytes_max: usize,
) -> Result<(Head, RoaringBitmap, Timestamp)> {
    let mut head = Head::default();
    let (mut deleted, mut recorded_at) = (RoaringBitmap::new(), Timestamp::now());
    for bytes in ArchiveReader::open(&files.log, "log")?.records() {
        let bytes = bytes?;
        if bytes.len() > message_bytes_max {
            return Err(Error::internal(format!(
                "a commit has {} bytes; raise max_payload in NATS",
                bytes.len()
            )));
        }
        let message = Message { sequence: head.sequence + 1, bytes };
        let commit = chain.follow(&mut head, &message)?.ok_or_else(|| {
            Error::internal(format!(
                "position {} of the backup is damaged, or the keys are another vault's",
                message.sequence
            ))
        })?;
        deleted.extend(
            commit.entries.iter().filter(|entry| entry.sealed.is_none()).map(|entry| entry.ordinal),
        );
        recorded_at = commit.recorded_at;
    }
    Ok((head, deleted, recorded_at))
}

/// Commits the deletes that the keys imply, and moves past every key that the lost history may have used.
/// No later commit of that history can follow these. They depend only on the backup, so a second run makes the same.
async fn start_epoch(
    log: &dyn Log,
    chain: &Chain,
    mut head: Head,
    erased: &RoaringBitmap,
    next_ordinal: Ordinal,
    recorded_at: Timestamp,
) -> Result<()> {
    let deletions = erased.iter().map(|ordinal| Entry::deletion(0, ordinal, recorded_at));
    let groups: Vec<Vec<Entry>> =
        deletions.chunks(DELETES_PER_COMMIT).into_iter().map(Iterator::collect).collect();
    for entries in std::iter::once(Vec::new()).chain(groups) {
        let (message, next) = chain.link(
            &head,
            &Commit { recorded_at, next_ordinal, inbox_sequence: head.inbox_sequence, entries },
        )?;
        put(log, head.sequence, message).await?;
        head = next;
    }
    Ok(())
}

/// Leaves out the batches that are there already, as after a run that was interrupted.
async fn restore_audit(store: &dyn AuditStore, path: &Path) -> Result<()> {
    let records = || ArchiveReader::open(path, "audit").map(ArchiveReader::records);
    records()?.try_for_each(|batch| batch.map(drop))?;
    let (mut present, mut stored) = (HashSet::new(), store.read(0, None).await?);
    while let Some(messages) = stored.try_next().await? {
        present.extend(messages.iter().map(|message| batch_id(&message.bytes)));
    }
    for batch in records()? {
        let batch = batch?;
        let id = batch_id(&batch);
        if !present.contains(&id) {
            store.append(id, batch).await?;
        }
    }
    Ok(())
}

fn batch_id(batch: &[u8]) -> u128 {
    let digest = Sha256::digest(batch);
    u128::from_be_bytes(std::array::from_fn(|at| digest[at]))
}

/// Accepts the same message from a run that was interrupted.
async fn put(log: &dyn Log, after: u64, message: Bytes) -> Result<()> {
    if log.append(after, message.clone()).await? || log.get(after + 1).await? == Some(message) {
        return Ok(());
    }
    Err(Error::internal(
        "the log is not empty; restore needs a new --vault on NATS, and else a new --data-dir",
    ))
}
