//! How far a node has come in the log, and waiting for it.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::access::Caller;
use crate::domain::{Error, Position, Result};
use crate::vault::Vault;
use crate::write::Follower;

const MIN_POSITION_WAIT: Duration = Duration::from_secs(5);

impl Vault {
    pub fn position(&self) -> Position {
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
            // Without the master key it would go on showing what is deleted, to keys that are revoked.
            Some(_)
                if progress.log_position > progress.position && progress.position > Position(0) =>
            {
                let followed = self.follower.keys.root.check_followed();
                return followed.map_err(|cause| {
                    Error::Unavailable(format!("this node cannot read the log: {cause}"))
                });
            }
            Some(_) if progress.position > Position(0) => return Ok(()),
            _ => "the node is still reading the log",
        };
        Err(Error::Unavailable(cause.to_owned()))
    }

    /// A write that stores nothing makes this node read to the log's end.
    pub async fn read_to_end(&self, caller: &Caller) -> Result<()> {
        self.write(caller, |_| Ok(())).await
    }

    /// Waits until the index has a position that a client has already seen.
    pub async fn reach(&self, position: Position) -> Result<()> {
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

    /// Waits until the index has all that the log has now. Unlike `read_to_end`, it needs no caller and no writer.
    pub async fn reach_end(&self) -> Result<()> {
        let Follower { chain, stores, .. } = &*self.follower;
        let last = Box::pin(chain.last_position(&*stores.log)).await?;
        self.reach(last.unwrap_or_default()).await
    }

    /// Notes whether some background work succeeds, and says whether that is a change.
    pub fn report(&self, work: &'static str, is_working: bool) -> bool {
        let mut failing = self.failing.lock();
        if is_working { failing.remove(work) } else { failing.insert(work) }
    }

    pub fn failing_work(&self) -> BTreeSet<&'static str> {
        self.failing.lock().clone()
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
