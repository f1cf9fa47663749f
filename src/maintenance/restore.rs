//! Restores a backup into an empty vault, on either log.
//!
//! The files are checked whole before anything is stored. The root keys go in
//! last: until then no node starts, and an interrupted restore can be run again.

use std::sync::Arc;

use bytes::Bytes;
use itertools::Itertools;
use roaring::RoaringBitmap;
use sha2::{Digest, Sha256};

use super::BackupFiles;
use super::archive::ArchiveReader;
use crate::backend::Message;
use crate::domain::{Change, Error, Ordinal, Result, Timestamp};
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
    let mut keys_file = ArchiveReader::open(&files.keys, "keys")?;
    let wrapped =
        std::iter::from_fn(|| keys_file.next_record().transpose()).collect::<Result<_>>()?;
    let keys = KeyImport::new(wrapped, &master)?;
    let chain = Chain::new(&keys.root.chain, keys.root.identity);
    let (head, deleted, recorded_at) = check_log(files, &chain, stores.log.message_bytes_max())?;
    if head.next_ordinal > keys.ordinals() {
        return Err(Error::internal(
            "the keys are older than the log; use those of this backup or of a later one",
        ));
    }
    keys.check_target(&*stores.keys).await?;

    let (mut log_file, mut sequence) = (ArchiveReader::open(&files.log, "log")?, 0);
    while let Some(message) = log_file.next_record()? {
        put(&*stores.log, sequence, message).await?;
        sequence += 1;
    }
    let erased = &keys.blank - deleted;
    start_epoch(&*stores.log, &chain, head.clone(), &erased, keys.ordinals(), recorded_at).await?;
    if files.audit.exists() {
        let mut audit_file = ArchiveReader::open(&files.audit, "audit")?;
        while let Some(batch) = audit_file.next_record()? {
            let id = Sha256::digest(&batch)
                .iter()
                .take(16)
                .fold(0, |id, byte| id << 8 | u128::from(*byte));
            stores.audit.append(id, batch).await?;
        }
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
    let (mut file, mut head) = (ArchiveReader::open(&files.log, "log")?, Head::default());
    let (mut deleted, mut recorded_at) = (RoaringBitmap::new(), Timestamp::now());
    while let Some(bytes) = file.next_record()? {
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
    let delete = |ordinal| Entry {
        tenant: 0,
        ordinal,
        change: Change::Deleted,
        occurred_at: recorded_at,
        previous: None,
        receipt: None,
        sealed: None,
    };
    let groups: Vec<Vec<Entry>> = erased
        .iter()
        .map(delete)
        .chunks(DELETES_PER_COMMIT)
        .into_iter()
        .map(Iterator::collect)
        .collect();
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

/// Accepts the same message from a run that was interrupted.
async fn put(log: &dyn Log, after: u64, message: Bytes) -> Result<()> {
    if log.append(after, message.clone()).await? || log.get(after + 1).await? == Some(message) {
        return Ok(());
    }
    Err(Error::internal("the log is not empty; restore needs a new --vault or --data-dir"))
}
