//! Background work: storing the audit trail, destroying keys, and deleting what has had its time.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use roaring::RoaringBitmap;
use tokio::task::JoinSet;

use super::{Options, Vault};
use crate::domain::limits::EVENTS_MAX;
use crate::domain::trail::{AuditEntry, Trail};
use crate::domain::{Entity, EntityKind, Ordinal, Result, Timestamp};
use crate::index::{Plan, Snapshot, Term};
use crate::query::Measure;
use crate::write::Transaction;

/// Deletes that arrive within this time share one rewrite of their key page.
const ERASE_EVERY: Duration = Duration::from_secs(1);
const SWEEP_EVERY: Duration = Duration::from_secs(30);
/// Also the pause before a rebuild that failed, as on a full disk, is tried again.
const MEND_EVERY: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Chores {
    /// Empty at each start, so an erasure that a crash cut short is checked again.
    erased: Mutex<RoaringBitmap>,
    tasks: Mutex<JoinSet<()>>,
}

impl Chores {
    pub fn start(vault: &Arc<Vault>, options: &Options) {
        let auditor = Arc::clone(&vault.auditor);
        vault.chores.spawn(async move { auditor.run().await });
        repeat(
            vault,
            "erasing keys",
            ERASE_EVERY,
            |vault| async move { vault.erase_deleted().await },
        );
        repeat(vault, "mending the index", MEND_EVERY, |vault| async move { vault.mend_index() });
        if vault.is_read_only {
            return;
        }
        repeat(vault, "deleting expired memos", SWEEP_EVERY, |vault| async move {
            vault.delete_ended(EntityKind::Memo, vault.now()).await
        });
        let pause = |retention: Duration| retention.clamp(ERASE_EVERY, SWEEP_EVERY);
        if let Some(retention) = options.archive_retention {
            repeat(vault, "deleting archived tokens", pause(retention), move |vault| async move {
                vault.delete_ended(EntityKind::Token, vault.now().minus(retention)).await
            });
        }
        if let Some(retention) = options.audit_retention {
            repeat(vault, "trimming the audit trail", pause(retention), move |vault| async move {
                vault.auditor.store.keep_for(retention).await
            });
        }
    }

    /// The task ends when the vault closes.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let mut tasks = self.tasks.lock();
        while tasks.try_join_next().is_some() {}
        tasks.spawn(task);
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
        let keys = &self.follower.keys;
        let mut pending = self.chores.unerased(&self.follower.index.snapshot());
        if self.is_read_only {
            // Another node erases them. This one only forgets its copies.
            keys.refresh(&pending).await?;
            pending &= keys.blank();
        } else {
            keys.erase(&pending).await?;
        }
        *self.chores.erased.lock() |= pending;
        Ok(())
    }

    /// Deletes, in every tenant, the entities of this kind that expired by `limit`.
    pub(super) async fn delete_ended(&self, kind: EntityKind, limit: Timestamp) -> Result<()> {
        let snapshot = self.follower.index.snapshot();
        // Memos are all listed under the first tenant.
        let tenant_count = if kind == EntityKind::Memo { 1 } else { usize::MAX };
        for (tenant, named) in snapshot.catalog.tenants().take(tenant_count) {
            let plan = Plan::And(vec![
                Plan::Term(Term::kind(tenant, kind)),
                Plan::Within(Measure::Expiry, i64::MIN..=limit.micros()),
            ]);
            let ended: Vec<_> = snapshot.matches(&plan)?.into_bitmap().into_iter().collect();
            for batch in ended.chunks(EVENTS_MAX).map(<[_]>::to_vec) {
                let deleted = self
                    .writer
                    .submit(move |transaction| delete_if_ended(transaction, &batch, limit));
                let mut entry = AuditEntry {
                    tenant: Some(named.name.clone()),
                    ..AuditEntry::new("retention", 200)
                };
                deleted.await?.fill(&mut entry);
                if !entry.token_ids.is_empty() {
                    self.auditor.record(entry).await?;
                }
            }
        }
        Ok(())
    }
}

/// Checks each again, since it may have been restored after the search found it.
fn delete_if_ended(
    transaction: &mut Transaction<'_>,
    ordinals: &[Ordinal],
    limit: Timestamp,
) -> Result<Trail> {
    let trail = Trail::default();
    for &ordinal in ordinals {
        if let Some(stored) = transaction.get::<Entity>(ordinal)?
            && stored.value.has_ended_by(limit)
        {
            transaction.delete(stored.tenant, ordinal, transaction.now())?;
            stored.value.token_id().iter().for_each(|id| trail.token(id));
        }
    }
    Ok(trail)
}

fn repeat<F>(
    vault: &Arc<Vault>,
    name: &'static str,
    pause: Duration,
    chore: impl Fn(Arc<Vault>) -> F + Send + 'static,
) where
    F: Future<Output = Result<()>> + Send,
{
    let weak = Arc::downgrade(vault);
    vault.chores.spawn(async move {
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
