//! Builds a new index beside the live one, and swaps them between two commits.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;

use super::Node;
use crate::access::Caller;
use crate::backend::background;
use crate::domain::application::Permission;
use crate::domain::{Error, Position, Result};
use crate::write::Follower;

const LOOK_EVERY: Duration = Duration::from_millis(20);
/// After so long without a search, a rebuild stops resting.
const QUIET_AFTER: Duration = Duration::from_millis(250);

/// Shared between the vault and the thread that builds.
#[derive(Default)]
pub struct Rebuild {
    pub is_running: bool,
    /// Whether the last one ended without replacing the index.
    pub has_failed: bool,
    pub follower: Option<Arc<Follower>>,
}

impl Node {
    /// Returns at once. A rebuild that is under way is left to finish.
    pub fn start_rebuild(self: &Arc<Self>, caller: &Caller) -> Result<()> {
        caller.require(Permission::VaultOperate)?;
        self.spawn_rebuild()
    }

    pub(super) fn mend_index(self: &Arc<Self>) -> Result<()> {
        if self.vault.follower.index.has_failed() { self.spawn_rebuild() } else { Ok(()) }
    }

    pub(super) fn spawn_rebuild(self: &Arc<Self>) -> Result<()> {
        match &mut *self.rebuild.lock() {
            Rebuild { is_running: true, .. } => return Ok(()),
            rebuild => *rebuild = Rebuild { is_running: true, ..Rebuild::default() },
        }
        tracing::info!("a rebuild of the index has begun");
        let (node, runtime) = (Arc::clone(self), tokio::runtime::Handle::current());
        // Dropped with the background tasks, which tells the thread to stop.
        let (mut finished, stopped) = tokio::sync::oneshot::channel::<()>();
        self.background_tasks.spawn(async move { drop(stopped.await) });
        let work = move || {
            background::lower_priority();
            let floor = node.vault.follower.keys.root.floor();
            let outcome = runtime.block_on(async {
                tokio::select! {
                    outcome = AssertUnwindSafe(node.rebuild()).catch_unwind() => {
                        Some(outcome.unwrap_or_else(|_| Err(Error::internal("it panicked"))))
                    }
                    () = finished.closed() => None,
                }
            });
            // It has the old index after a swap, and else the unfinished one.
            let spare = node.rebuild.lock().follower.take();
            if let Some(spare) = spare {
                spare.index.discard();
            }
            let is_overtaken = node.vault.follower.keys.root.floor() != floor;
            if is_overtaken {
                node.purges.retry_now();
            }
            match &outcome {
                Some(Err(_)) if is_overtaken => {
                    tracing::info!("the rebuild starts again, under new keys")
                }
                Some(Ok(())) => {
                    tracing::info!(
                        position = node.vault.position().0,
                        "the rebuilt index is in use"
                    )
                }
                Some(Err(cause)) => {
                    tracing::error!(%cause, "the rebuild stopped; the old index stays in use")
                }
                None => tracing::info!("the rebuild ends unfinished, since the node is stopping"),
            }
            let has_failed = outcome != Some(Ok(())) && !is_overtaken;
            *node.rebuild.lock() = Rebuild { has_failed, ..Rebuild::default() };
        };
        std::thread::Builder::new()
            .name("rebuild".into())
            .spawn(work)
            .map(drop)
            .map_err(Error::internal)
    }

    async fn rebuild(&self) -> Result<()> {
        // If the key store is full, the index must still be mended.
        let (live, purge) = (&self.vault.follower, self.begin_purge().await.ok());
        let next = Arc::new(
            Follower::for_rebuild(
                &live.stores,
                &live.keys,
                &live.index.root(),
                live.index.tuning(),
                live.frozen_at,
            )
            .await?,
        );
        self.rebuild.lock().follower = Some(Arc::clone(&next));
        let purge = purge.filter(|_| next.index.snapshot().head.position == Position(0));
        loop {
            tokio::select! {
                biased;
                () = self.until_searched(false) => {}
                read = next.read_gently() => break read?,
            }
            tokio::select! {
                biased;
                () = self.until_searched(true) => {}
                read = next.catch_up() => break read.map(drop)?,
            }
        }
        // Each round reads what was written during the one before, so that the writer waits for little.
        for _ in 0..2 {
            next.catch_up().await?;
            next.index.flush()?;
            next.index.searchable().await?;
        }
        let _turn = live.turn.lock().await;
        next.catch_up().await?;
        live.index.swap(&next.index)?;
        if let Some(Err(cause)) = purge.map(|purge| self.purges.record(purge)) {
            tracing::warn!(%cause, "the next start will rebuild the index sooner than it must");
        }
        Ok(())
    }

    /// Beside a sound index, searches come first. For a failed one, they are waiting.
    async fn until_searched(&self, wanted: bool) {
        loop {
            tokio::time::sleep(if wanted { LOOK_EVERY } else { QUIET_AFTER }).await;
            if wanted == (self.vault.take_was_read() && !self.vault.follower.index.has_failed()) {
                return;
            }
        }
    }
}
