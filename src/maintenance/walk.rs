//! Reads the whole log, checking its chain on the way.

use std::sync::Arc;

use futures_util::TryStreamExt;

use crate::backend::{Message, read_ahead};
use crate::domain::{Error, Result, Sequence};
use crate::format::Commit;
use crate::keys::{KeyRing, RootKeys};
use crate::log::{Chain, Head, Log, settled};
use crate::stores::Stores;

/// Visits each message up to the log's present end, with the head after it. `None` marks a foreign one.
/// A log that ends before its high-water mark is an error.
pub async fn walk(
    stores: &Stores,
    keys: &KeyRing,
    visit: impl FnMut(&Head, &Message, Option<Commit>) -> Result<()>,
) -> Result<Head> {
    walk_on(stores, keys, Head::default(), visit).await
}

/// As `walk`, from where an earlier one ended.
pub async fn walk_on(
    stores: &Stores,
    keys: &KeyRing,
    from: Head,
    visit: impl FnMut(&Head, &Message, Option<Commit>) -> Result<()>,
) -> Result<Head> {
    let (log, high_water) = (&stores.log, stores.high_water(&keys.root));
    let mark = high_water.mark().await?;
    // A leader that was just deposed gives an end that is too early.
    let end = log.end().await?.max(mark.map_or(Sequence(0), |mark| mark.sequence));
    let head = walk_what_is_left(&**log, &keys.root, from, end, visit).await?;
    if head.sequence < end {
        return Err(high_water.missing_after(&head).await);
    }
    settled(&**log, || high_water.check_passed(mark, &head)).await?;
    Ok(head)
}

/// As `walk_on`, but the head stops short of `end` if the last messages are lost.
pub async fn walk_what_is_left(
    log: &dyn Log,
    root: &Arc<RootKeys>,
    mut head: Head,
    end: Sequence,
    mut visit: impl FnMut(&Head, &Message, Option<Commit>) -> Result<()>,
) -> Result<Head> {
    let chain = Chain::new(root);
    loop {
        let (start, mut batches) = (head.sequence, read_ahead(log.read(head.sequence, end)));
        while let Some(batch) = batches.try_next().await? {
            for message in chain.unpack(batch).await? {
                let commit = chain.follow(&mut head, &message)?;
                visit(&head, &message, commit)?;
            }
        }
        if head.sequence >= end || !is_stored(log, end).await? {
            return Ok(head);
        }
        if head.sequence == start {
            return Err(Error::Unavailable("reading the log was interrupted".into()));
        }
    }
}

async fn is_stored(log: &dyn Log, sequence: Sequence) -> Result<bool> {
    let get = || async { log.get(sequence).await?.ok_or_else(|| Error::internal("it is missing")) };
    match settled(log, get).await {
        Err(Error::Internal(_)) => Ok(false),
        outcome => outcome.map(|_| true),
    }
}
