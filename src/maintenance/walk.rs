//! Reads the whole log, checking its chain on the way.

use futures_util::TryStreamExt;

use crate::backend::Message;
use crate::domain::{Error, Result, Timestamp};
use crate::keys::KeyRing;
use crate::log::{Chain, Commit, Head, Log};

/// Visits each message up to the log's present end, with the head after it. `None` marks a foreign one.
pub async fn walk(
    log: &dyn Log,
    keys: &KeyRing,
    mut visit: impl FnMut(&Head, &Message, Option<Commit>) -> Result<()>,
) -> Result<Head> {
    let (chain, end) = (Chain::new(&keys.root.chain, keys.root.identity), log.end().await?);
    let (mut head, mut batches) = (Head::default(), log.read(0, end));
    while head.sequence < end {
        let batch = batches.try_next().await?;
        let cut_short =
            || Error::internal(format!("the log cannot be read past position {}", head.position));
        for message in batch.ok_or_else(cut_short)? {
            let commit = chain.follow(&mut head, &message)?;
            visit(&head, &message, commit)?;
        }
    }
    Ok(head)
}

/// The last commit for which `is_early_enough` holds, given its position and the time that it was recorded.
pub async fn last_commit(
    log: &dyn Log,
    keys: &KeyRing,
    is_early_enough: impl Fn(u64, Timestamp) -> bool,
) -> Result<Option<(u64, Timestamp)>> {
    let mut last = None;
    walk(log, keys, |head, _, commit| {
        if let Some(commit) = commit
            && is_early_enough(head.position, commit.recorded_at)
        {
            last = Some((head.position, commit.recorded_at));
        }
        Ok(())
    })
    .await?;
    Ok(last)
}
