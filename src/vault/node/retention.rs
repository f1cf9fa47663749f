//! Deleting what has had its time.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::AuditScope;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::{Entity, EntityKind, Error, Ordinal, Result, Timestamp};
use crate::index::{Plan, Term};
use crate::query::Measure;
use crate::vault::Vault;
use crate::write::Transaction;

/// A code can reach this node's index after its own expiry.
const LATE_COMMIT_MAX: Duration = Duration::from_secs(10);

impl Vault {
    pub(super) fn time_for_deletes(&self) -> Timestamp {
        self.deletion_clock.time(self.now())
    }

    /// Deletes, in every tenant, the entities of this kind that expired by `limit`.
    pub(in crate::vault) async fn delete_ended(
        &self,
        kind: EntityKind,
        limit: Timestamp,
    ) -> Result<()> {
        self.delete_chosen(kind, i64::MIN, limit, |_| true).await
    }

    /// These wait neither for the sweep nor for a clock in doubt. `since` spares a second look at other records.
    pub(super) async fn delete_ended_codes(&self, since: &AtomicI64) -> Result<()> {
        let (catalog, now) = (Arc::clone(&self.follower.index.snapshot().catalog), self.now());
        if catalog.tenants().all(|(_, it)| it.settings.cvc_retention.duration().is_none()) {
            return Ok(());
        }
        let is_code =
            |entity: &Entity| matches!(entity, Entity::ExpiringRecord(it) if it.is_security_code());
        let from = since.load(Ordering::Relaxed);
        self.delete_chosen(EntityKind::ExpiringRecord, from, now, is_code).await?;
        since.store(now.minus(LATE_COMMIT_MAX).micros(), Ordering::Relaxed);
        Ok(())
    }

    async fn delete_chosen(
        &self,
        kind: EntityKind,
        from: i64,
        limit: Timestamp,
        is_chosen: fn(&Entity) -> bool,
    ) -> Result<()> {
        // `/readyz` tells of it.
        if self.check_writable().is_err() {
            return Ok(());
        }
        let snapshot = self.follower.index.snapshot();
        // Expiring records are all listed under the first tenant.
        let tenant_count = if kind == EntityKind::ExpiringRecord { 1 } else { usize::MAX };
        for (tenant, named) in snapshot.catalog.tenants().take(tenant_count) {
            let plan = Plan::And(vec![
                Plan::Term(Term::kind(tenant, kind)),
                Plan::Within(Measure::Expiry, from..=limit.micros()),
            ]);
            let ended: Vec<_> = snapshot.matches(&plan)?.into_bitmap().into_iter().collect();
            let mut batches: Vec<_> = ended.chunks(EVENTS_MAX).rev().collect();
            while let Some(batch) = batches.pop() {
                let ordinals = batch.to_vec();
                let deleted = self
                    .writer
                    .submit(move |transaction| {
                        delete_if_ended(transaction, &ordinals, limit, is_chosen)
                    })
                    .await;
                // The tombstones of long ids may not fit one commit.
                if matches!(deleted, Err(Error::TooLarge(_))) && batch.len() > 1 {
                    batches.extend(batch.chunks(batch.len() / 2).rev());
                    continue;
                }
                let mut entry = AuditEntry {
                    tenant: Some(named.name.clone()),
                    ..AuditEntry::new("retention", 200)
                };
                deleted?.fill(&mut entry);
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
    is_chosen: fn(&Entity) -> bool,
) -> Result<AuditScope> {
    let start = transaction.event_count();
    for &ordinal in ordinals {
        if let Some(stored) = transaction.get::<Entity>(ordinal)?
            && stored.value.has_ended_by(limit)
            && is_chosen(&stored.value)
        {
            transaction.delete(stored, transaction.now())?;
        }
    }
    let audit_scope = AuditScope::default();
    transaction.note_changes(start, &audit_scope);
    Ok(audit_scope)
}
