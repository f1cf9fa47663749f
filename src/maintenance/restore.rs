//! Restores a backup into an empty vault, on either log.
//!
//! Each file is checked whole before any of it is stored. The root keys go in
//! last: until then no node starts, and an interrupted restore can be run again.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;
use sha2::{Digest, Sha256};

use super::BackupFiles;
use super::archive::ArchiveReader;
use super::epoch::{Retired, start_epoch};
use super::walk::walk_what_is_left;
use crate::audit::{AuditStore, clear_mark};
use crate::backend::Message;
use crate::domain::{Error, Result, Timestamp};
use crate::keys::{KeyImport, MasterKeys};
use crate::log::{Chain, Head, HighWater, Log};
use crate::vault::Stores;

/// Gives the backup's position, and how many entities its keys show to have been erased since.
pub async fn restore(
    stores: &Stores,
    master: MasterKeys,
    files: &BackupFiles,
) -> Result<(u64, u64)> {
    stores.check_fit().await?;
    let keys = read_keys(files, &master).await?;
    let chain = Chain::new(&keys.root.chain, keys.root.identity);
    let (head, retired, recorded_at) = check_log(files, &chain, stores.log.message_bytes_max())?;
    check_covers(&keys, &head)?;
    keys.check_target(&*stores.keys).await?;

    for (after, message) in (0..).zip(ArchiveReader::open(&files.log, "log")?.records()) {
        put(&*stores.log, after, message?).await?;
    }
    let erased = retired.lost(&keys.blank);
    let append = async |after, message| put(&*stores.log, after, message).await;
    let last =
        start_epoch(&chain, head.clone(), &erased, keys.ordinals(), recorded_at, append).await?;
    HighWater::new(&stores.log, &keys.root.chain, keys.root.identity).reset(&last).await?;
    if files.audit.exists() {
        restore_audit(&*stores.audit, &files.audit).await?;
    }
    clear_mark(&*stores.log).await?;
    keys.store(Arc::clone(&stores.keys)).await?;
    Ok((head.position, retired.count(erased.range(..head.next_ordinal))))
}

/// Puts a backup's keys beside a log that has lost its own, and gives that log's position.
pub async fn restore_keys(stores: &Stores, master: MasterKeys, files: &BackupFiles) -> Result<u64> {
    let keys = read_keys(files, &master).await?;
    keys.check_target(&*stores.keys).await?;
    let chain = Chain::new(&keys.root.chain, keys.root.identity);
    let (saved, ..) = check_log(files, &chain, usize::MAX)?;
    let end = stores.log.end().await?;
    let head =
        walk_what_is_left(&*stores.log, &keys.root, Head::default(), end, |_, _, _| Ok(())).await?;
    // Else the part of a log that an interrupted restore left would pass for the whole.
    if head.position < saved.position {
        return Err(Error::internal(
            "the log is shorter than the backup's, or is another vault's; restore the whole backup",
        ));
    }
    check_covers(&keys, &head)?;
    keys.store(Arc::clone(&stores.keys)).await.map(|()| head.position)
}

async fn read_keys(files: &BackupFiles, master: &MasterKeys) -> Result<KeyImport> {
    let wrapped = ArchiveReader::open(&files.keys, "keys")?.records().collect::<Result<_>>()?;
    KeyImport::new(wrapped, master).await
}

fn check_covers(keys: &KeyImport, head: &Head) -> Result<()> {
    if head.next_ordinal > keys.ordinals() {
        return Err(Error::internal(
            "the keys are older than the log; use those of a later backup",
        ));
    }
    Ok(())
}

/// Gives the log's head, the keys that it gives up, and the time of its last commit.
fn check_log(
    files: &BackupFiles,
    chain: &Chain,
    message_bytes_max: usize,
) -> Result<(Head, Retired, Timestamp)> {
    let mut head = Head::default();
    let (mut retired, mut recorded_at) = (Retired::default(), Timestamp::now());
    for bytes in ArchiveReader::open(&files.log, "log")?.records() {
        let bytes = bytes?;
        check_fits("a commit", &bytes, message_bytes_max)?;
        let message = Message { sequence: head.sequence + 1, bytes };
        let commit = chain.follow(&mut head, &message)?.ok_or_else(|| {
            Error::internal(format!(
                "position {} of the backup is damaged, or the keys are another vault's",
                message.sequence
            ))
        })?;
        retired.note(&commit);
        recorded_at = commit.recorded_at;
    }
    Ok((head, retired, recorded_at))
}

/// Leaves out the batches that are there already, as after a run that was interrupted.
async fn restore_audit(store: &dyn AuditStore, path: &Path) -> Result<()> {
    let records = || ArchiveReader::open(path, "audit").map(ArchiveReader::records);
    records()?
        .try_for_each(|batch| check_fits("an audit batch", &batch?, store.batch_bytes_max()))?;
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

fn check_fits(what: &str, message: &[u8], bytes_max: usize) -> Result<()> {
    let bytes = message.len();
    if bytes > bytes_max {
        return Err(Error::internal(format!(
            "{what} has {bytes} bytes; raise max_payload in NATS"
        )));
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
