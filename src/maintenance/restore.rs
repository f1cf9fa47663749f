//! Restores a backup into an empty vault, on either log.
//!
//! The whole backup is checked before any of it is stored. The root keys go in
//! last: until then no node starts, and an interrupted restore can be run again.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::TryStreamExt;
use futures_util::future::try_join;
use tokio::sync::Notify;

use super::archive::{LOG, records_in};
use super::epoch::start_epoch;
use super::inspection::{Findings, Inspection, audit_batches, check_covers};
use super::manifest::BackupFiles;
use super::walk::walk_what_is_left;
use crate::audit::{AuditStore, batch_id, clear_mark};
use crate::backend::Message;
use crate::domain::{Error, Position, Result, Sequence, Timestamp};
use crate::format::latest_epoch;
use crate::keys::{RootKeys, keys_too_old};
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

    let present = batches_present(&*stores.audit, root).await?;
    let chain = Chain::new(root);
    // Until it has grown, the log may be another's, and so may the trail beside it.
    let grown = Notify::new();
    let logged = async {
        let head = restore_log(log, &chain, &files, findings.position, &grown).await?;
        let append = async |after, message| put(log, after, message).await.map(drop);
        let at = findings.recorded_at;
        let last = start_epoch(&keys.ring, head, amendments, keys.ordinals, at, append).await?;
        if log.end().await? > last.sequence {
            return Err(not_empty("log"));
        }
        grown.notify_one();
        Ok(last)
    };
    let audited = async {
        grown.notified().await;
        restore_audit(&*stores.audit, &files, &backup.audit_times, &present).await
    };
    let (last, ()) = try_join(logged, audited).await?;
    stores.high_water(root).reset(&last).await?;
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
    grown: &Notify,
) -> Result<Head> {
    let (mut head, mut packer) = (Head::default(), Packer::default());
    let mut frames = records_in(&files.log, LOG);
    let mut pack_at = |sequence| {
        while head.position < last {
            let changed = || Error::internal("the backup has changed since it was checked");
            let bytes = frames.next().ok_or_else(changed)??;
            let full = packer.push(bytes.clone());
            let sequence = sequence + u64::from(full.is_some());
            chain.follow(&mut head, &Message { sequence, bytes })?;
            match full {
                _ if head.position > last => return Err(changed()),
                Some(_) => return Ok(full),
                None => {}
            }
        }
        Ok(packer.take())
    };
    let (mut stored, mut next) = (Sequence(0), pack_at(Sequence(1))?);
    while let Some(pack) = next {
        // The next is read while this one syncs.
        let is_new;
        (is_new, next) = try_join(put(log, stored, pack), async { pack_at(stored + 2) }).await?;
        if is_new {
            grown.notify_one();
        }
        stored = stored + 1;
    }
    Ok(head)
}

/// Those that are there already, as after a run that was interrupted. It refuses another vault's.
async fn batches_present(store: &dyn AuditStore, root: &RootKeys) -> Result<HashSet<u128>> {
    let (mut present, accepted) = (HashSet::new(), store.accepted().await?);
    let mut stored = store.read(Sequence(0)).await?;
    while let Some(messages) = stored.try_next().await? {
        for Message { sequence, bytes } in messages {
            if sequence > accepted && root.open_audit(&bytes).is_none() {
                return Err(not_empty("audit trail"));
            }
            present.insert(batch_id(&bytes));
        }
    }
    Ok(present)
}

async fn restore_audit(
    store: &dyn AuditStore,
    files: &BackupFiles<'_>,
    times: &[Timestamp],
    present: &HashSet<u128>,
) -> Result<()> {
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

/// Says whether the message is new. It accepts the same one from a run that was interrupted.
async fn put(log: &dyn Log, after: Sequence, message: Bytes) -> Result<bool> {
    let is_new = log.append(after, message.clone()).await?;
    if is_new || log.get(after + 1).await? == Some(message) {
        return Ok(is_new);
    }
    Err(not_empty("log"))
}

fn not_empty(store: &str) -> Error {
    Error::internal(format!(
        "the {store} is not empty; restore needs a new --vault on NATS, and else a new --data-dir"
    ))
}
