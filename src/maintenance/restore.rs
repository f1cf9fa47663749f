//! Restores a backup into an empty vault, on either log.
//!
//! The whole backup is checked before any of it is stored. The root keys go in
//! last: until then no node starts, and an interrupted restore can be run again.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;

use super::archive::{LOG, records_in};
use super::epoch::start_epoch;
use super::inspection::{Findings, Inspection, audit_batches, check_covers};
use super::manifest::BackupFiles;
use super::walk::walk_what_is_left;
use crate::audit::{AuditStore, batch_id, clear_mark};
use crate::backend::Message;
use crate::domain::{Error, Position, Result, Sequence, Timestamp};
use crate::format::latest_epoch;
use crate::keys::keys_too_old;
use crate::log::{Chain, Head, Log, Packer};
use crate::stores::Stores;

pub async fn restore(stores: &Stores, backup: Inspection<'_>) -> Result<Findings> {
    let Inspection { files, keys, amendments, findings, .. } = backup;
    let (log, root) = (&*stores.log, &keys.ring.root);
    stores.check_fit().await?;
    let longest = amendments.iter().map(|group| Chain::bytes_max(group)).max().unwrap_or(0);
    check_fits("a commit", longest.max(backup.commit_bytes_max), log.message_bytes_max())?;
    check_fits("an audit batch", backup.audit_bytes_max, stores.audit.batch_bytes_max())?;
    keys.check_target(&*stores.keys).await?;

    let chain = Chain::new(root);
    let head = restore_log(log, &chain, &files, findings.position).await?;
    let append = async |after, message| put(log, after, message).await;
    let last =
        start_epoch(&keys.ring, head, amendments, keys.ordinals, findings.recorded_at, append)
            .await?;
    stores.high_water(root).reset(&last).await?;
    if findings.audit_entries.is_some() {
        restore_audit(&*stores.audit, &files, &backup.audit_times).await?;
    }
    clear_mark(&*stores.marks).await?;
    keys.store(Arc::clone(&stores.keys)).await.map(|()| findings)
}

/// Puts a backup's keys beside a log that has lost its own, and gives that log's position.
pub async fn restore_keys(stores: &Stores, backup: Inspection<'_>) -> Result<Position> {
    let Inspection { keys, findings: saved, .. } = backup;
    keys.check_target(&*stores.keys).await?;
    let (root, end) = (&keys.ring.root, stores.log.end().await?);
    let head = walk_what_is_left(&*stores.log, root, Head::default(), end, |_, _, commit| {
        if commit.is_some_and(|it| latest_epoch(it.bodies()) > root.epoch()) {
            Err(keys_too_old())
        } else {
            Ok(())
        }
    })
    .await?;
    // Else the part of a log that an interrupted restore left would pass for the whole.
    if head.position < saved.position {
        return Err(Error::internal(
            "the log is shorter than the backup's, or is another vault's; restore the whole backup",
        ));
    }
    check_covers(&keys, &head)?;

    keys.store(Arc::clone(&stores.keys)).await.map(|()| head.position)
}

/// Small commits share a message, or each would wait for a sync.
async fn restore_log(
    log: &dyn Log,
    chain: &Chain,
    files: &BackupFiles<'_>,
    last: Position,
) -> Result<Head> {
    let (mut head, mut packer, mut stored) = (Head::default(), Packer::default(), Sequence(0));
    let mut frames = records_in(&files.log, LOG);
    while head.position < last
        && let Some(frame) = frames.next()
    {
        let bytes = frame?;
        if let Some(message) = packer.push(bytes.clone()) {
            put(log, stored, message).await?;
            stored = stored + 1;
        }
        chain.follow(&mut head, &Message { sequence: stored + 1, bytes })?;
    }
    let rest = packer.take().filter(|_| head.position == last);
    let rest =
        rest.ok_or_else(|| Error::internal("the backup has changed since it was checked"))?;
    put(log, stored, rest).await.map(|()| head)
}

/// Leaves out the batches that are there already, as after a run that was interrupted.
async fn restore_audit(
    store: &dyn AuditStore,
    files: &BackupFiles<'_>,
    times: &[Timestamp],
) -> Result<()> {
    let (mut present, mut stored) = (HashSet::new(), store.read(Sequence(0), None).await?);
    while let Some(messages) = stored.try_next().await? {
        present.extend(messages.iter().map(|message| batch_id(&message.bytes)));
    }
    for (batch, time) in audit_batches(files).zip(times) {
        let batch = batch?;
        let id = batch_id(&batch);
        if !present.contains(&id) {
            store.append(id, batch, *time).await?;
        }
    }
    Ok(())
}

fn check_fits(what: &str, bytes: usize, bytes_max: usize) -> Result<()> {
    if bytes > bytes_max {
        return Err(Error::internal(format!(
            "{what} has {bytes} bytes; raise max_payload in NATS"
        )));
    }
    Ok(())
}

/// Accepts the same message from a run that was interrupted.
async fn put(log: &dyn Log, after: Sequence, message: Bytes) -> Result<()> {
    if log.append(after, message.clone()).await? || log.get(after + 1).await? == Some(message) {
        return Ok(());
    }
    Err(Error::internal(
        "the log is not empty; restore needs a new --vault on NATS, and else a new --data-dir",
    ))
}
