//! Checks the chain, the key pages, the audit trail, and that the index equals a fresh replay.

use std::path::Path;
use std::sync::Arc;

use super::trail::{Trail, check_trail};
use super::walk::walk;
use crate::domain::{Error, Position, Result};
use crate::index::{Folder, Index, Tuning};
use crate::keys::KeyRing;
use crate::log::Head;
use crate::stores::Stores;
use crate::write::Follower;

pub struct Verified {
    pub head: Head,
    pub trail: Trail,
    /// `None` if there was no index to compare.
    pub index_position: Option<Position>,
}

/// The replay is made in `scratch`. Neither the stores nor the index are changed.
pub async fn verify(
    stores: Stores,
    keys: Arc<KeyRing>,
    index: Option<&Path>,
    scratch: &Path,
) -> Result<Verified> {
    let horizon = check_chain(&stores, &keys).await?.horizon;
    let replay = Index::open(Folder::current(scratch), &keys, Tuning::default()).await?;
    let replay = Follower::new(&stores, Arc::clone(&keys), replay, None).await?;
    let saved = index.map(|root| Index::inspect(Folder::current(root), &keys)).transpose()?;
    // The log can no longer be replayed to what such an index holds.
    let saved = saved.flatten().filter(|saved| saved.head.position >= horizon.feed);
    let compared = async {
        if let Some(saved) = &saved {
            replay.check_holds(&saved.head).await?;
            replay.read_to(saved.head.last_commit().sequence).await?;
            replay.index.searchable().await?;
            let difference = saved.first_difference(&replay.index.snapshot(), &keys);
            let unreadable =
                |_| Error::internal("the index cannot be read; run `tokenvault rebuild`");
            if let Some(position) = difference.map_err(unreadable)? {
                return Err(Error::internal(format!(
                    "the index differs from the log at position {position}; run `tokenvault rebuild`"
                )));
            }
        }
        replay.catch_up().await
    };
    let (compared, head) = (compared.await, replay.index.snapshot().head.clone());
    replay.index.discard();
    compared?;
    keys.export(head.next_ordinal, |_| Ok(())).await?;
    let trail = check_trail(&stores, &keys).await?;
    stores.trail_mark(&keys).check().await?;
    Ok(Verified { head, trail, index_position: saved.map(|saved| saved.head.position) })
}

async fn check_chain(stores: &Stores, keys: &KeyRing) -> Result<Head> {
    // A node skips this as foreign, but unless the real commit follows, it may be the last one, altered.
    let mut suspect = None;
    let walked = walk(stores, keys, |head, message, commit| {
        suspect = if commit.is_some() {
            None
        } else {
            suspect.or(head.is_claimed_by(&message.bytes).then_some(head.position + 1))
        };
        Ok(())
    })
    .await;
    if let Some(position) = suspect.filter(|_| !matches!(walked, Err(Error::Unavailable(_)))) {
        return Err(Error::internal(format!(
            "the commit at position {position} is altered; restore the log from a backup"
        )));
    }
    walked
}
