//! Deleting what has had its time.

use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::AuditScope;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::{Entity, EntityKind, Error, Ordinal, Result, Timestamp};
use crate::index::{Plan, Term};
use crate::query::Measure;
use crate::vault::Vault;
use crate::write::Transaction;

impl Vault {
    /// Deletes, in every tenant, the entities of this kind that expired by `limit`.
    pub(in crate::vault) async fn delete_ended(
        &self,
        kind: EntityKind,
        limit: Timestamp,
    ) -> Result<()> {
        let snapshot = self.follower.index.snapshot();
        // Expiring records are all listed under the first tenant.
        let tenant_count = if kind == EntityKind::ExpiringRecord { 1 } else { usize::MAX };
        for (tenant, named) in snapshot.catalog.tenants().take(tenant_count) {
            let plan = Plan::And(vec![
                Plan::Term(Term::kind(tenant, kind)),
                Plan::Within(Measure::Expiry, i64::MIN..=limit.micros()),
            ]);
            let ended: Vec<_> = snapshot.matches(&plan)?.into_bitmap().into_iter().collect();
            let mut batches: Vec<_> = ended.chunks(EVENTS_MAX).rev().collect();
            while let Some(batch) = batches.pop() {
                let ordinals = batch.to_vec();
                let deleted = self
                    .writer
                    .submit(move |transaction| delete_if_ended(transaction, &ordinals, limit))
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
) -> Result<AuditScope> {
    let start = transaction.event_count();
    for &ordinal in ordinals {
        if let Some(stored) = transaction.get::<Entity>(ordinal)?
            && stored.value.has_ended_by(limit)
        {
            transaction.delete(stored, transaction.now())?;
        }
    }
    let audit_scope = AuditScope::default();
    transaction.note_changes(start, &audit_scope);
    Ok(audit_scope)
}
