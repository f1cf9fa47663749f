//! Background work: destroying the keys of what was deleted, and deleting expired memos.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use roaring::RoaringBitmap;
use tokio::task::JoinSet;

use super::Vault;
use crate::domain::Result;
use crate::index::Snapshot;

/// Deletes that arrive within this time share one rewrite of their key page.
const ERASE_EVERY: Duration = Duration::from_secs(1);
const SWEEP_EVERY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct Chores {
    /// Empty at each start, so an erasure that a crash cut short is checked again.
    erased: Mutex<RoaringBitmap>,
    tasks: Mutex<JoinSet<()>>,
}

impl Chores {
    pub fn start(vault: &Arc<Vault>) {
        repeat(
            vault,
            "erasing keys",
            ERASE_EVERY,
            |vault| async move { vault.erase_deleted().await },
        );
        repeat(vault, "deleting expired memos", SWEEP_EVERY, |vault| async move {
            vault.sweep_memos().await
        });
    }

    pub async fn stop(&self) {
        let mut tasks = std::mem::take(&mut *self.tasks.lock());
        tasks.shutdown().await;
    }

    pub fn unerased(&self, snapshot: &Snapshot) -> RoaringBitmap {
        &*snapshot.deleted - &*self.erased.lock()
    }
}

impl Vault {
    async fn erase_deleted(&self) -> Result<()> {
        let pending = self.chores.unerased(&self.follower.index.snapshot());
        self.follower.keys.erase(&pending).await?;
        *self.chores.erased.lock() |= pending;
        Ok(())
    }
}

fn repeat<F: Future<Output = Result<()>> + Send>(
    vault: &Arc<Vault>,
    name: &'static str,
    pause: Duration,
    chore: fn(Arc<Vault>) -> F,
) where
    F: 'static,
{
    let weak = Arc::downgrade(vault);
    vault.chores.tasks.lock().spawn(async move {
        let mut was_failing = false;
        loop {
            tokio::time::sleep(pause).await;
            let Some(vault) = weak.upgrade().filter(|vault| vault.check_ready().is_ok()) else {
                continue;
            };
            let outcome = chore(vault).await;
            if let Err(cause) = &outcome
                && !was_failing
            {
                tracing::warn!(%cause, "{name} failed and will be tried again");
            }
            was_failing = outcome.is_err();
        }
    });
}
