//! How far a node has come in the log, and waiting for it.

use std::time::Duration;

use crate::domain::{Error, Result};
use crate::protocol::view::NodeStatus;
use crate::vault::Vault;

const MIN_POSITION_WAIT: Duration = Duration::from_secs(5);

impl Vault {
    pub fn position(&self) -> u64 {
        self.follower.index.snapshot().head.position
    }

    /// A node that has been out of touch cannot know of revoked keys, so it stops answering.
    pub fn check_ready(&self) -> Result<()> {
        let progress = self.follower.progress.borrow();
        let cause = match progress.confirmed {
            _ if progress.failure.is_some() => "the node is stopping",
            Some(at) if at.elapsed() > self.stale_after => {
                "the log has been unreachable for too long"
            }
            Some(_) if progress.position > 0 => return Ok(()),
            _ => "the node is still reading the log",
        };
        Err(Error::Unavailable(cause.to_owned()))
    }

    /// Waits until the index has a position that a client has already seen.
    pub async fn reach(&self, position: u64) -> Result<()> {
        if self.position() >= position {
            return Ok(());
        }
        let mut progress = self.follower.progress.subscribe();
        let reached = progress.wait_for(|progress| progress.position >= position);
        let waited = tokio::time::timeout(MIN_POSITION_WAIT, reached).await.map(drop);
        waited.map_err(|_| {
            Error::Unavailable(format!("this node has not reached position {position}"))
        })
    }

    pub fn status(&self) -> NodeStatus {
        let (snapshot, progress) =
            (self.follower.index.snapshot(), self.follower.progress.borrow().clone());
        let rebuild = self.rebuild.lock();
        NodeStatus {
            rebuild_position: rebuild
                .follower
                .as_ref()
                .map(|follower| follower.progress.borrow().position),
            rebuild_failed: rebuild.has_failed,
            as_of: self.follower.frozen_at,
            log_position: progress.log_position.max(snapshot.head.position),
            index_position: snapshot.head.position,
            rebuilding: progress.confirmed.is_none() || rebuild.is_running,
            erasures_pending: self.unerased(&snapshot).len(),
            index_purged_at: Some(self.purges.clean_as_of(&snapshot)),
            deletes_held_seconds: if self.is_read_only {
                0
            } else {
                self.deletion_clock.lag(self.now()).as_secs()
            },
            foreign_messages: snapshot.head.foreign_messages(),
        }
    }

    pub async fn caught_up(&self) -> Result<()> {
        let mut progress = self.follower.progress.subscribe();
        let settled = progress
            .wait_for(|progress| progress.confirmed.is_some() || progress.failure.is_some())
            .await;
        settled.map_err(Error::internal)?.failure.clone().map_or(Ok(()), Err)
    }

    /// Resolves if the log turns out to be damaged. The node must then stop.
    pub async fn failure(&self) -> Error {
        let mut progress = self.follower.progress.subscribe();
        let failed = progress.wait_for(|progress| progress.failure.is_some()).await;
        failed
            .ok()
            .and_then(|progress| progress.failure.clone())
            .unwrap_or_else(|| Error::internal("the writer stopped"))
    }
}
