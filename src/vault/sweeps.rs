//! Deletes many entities, a commit at a time, and for no caller.

use crate::domain::audit_entry::{AuditEntry, random_id};
use crate::domain::audit_scope::AuditScope;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::{Entity, EntityKind, Error, Ordinal, Ordinals, Result, Timestamp};
use crate::index::{Plan, Stored, Term};
use crate::query::Measure;
use crate::vault::Vault;
use crate::write::Transaction;

impl Vault {
    /// Deletes those that pass the test and are under no hold, a commit at a time. Each that has tokens gets a copy of `entry`.
    pub async fn delete_each(
        &self,
        ordinals: Ordinals,
        is_due: impl Fn(&Stored<Entity>) -> bool + Copy + Send + 'static,
        entry: &AuditEntry,
    ) -> Result<()> {
        let ordinals = Vec::from_iter(ordinals);
        let mut batches: Vec<_> = ordinals.chunks(EVENTS_MAX).rev().collect();
        while let Some(batch) = batches.pop() {
            let (ordinals, _unrecorded) = (batch.to_vec(), self.runs.unrecorded());
            let mut entry = AuditEntry { id: random_id(), time: Timestamp::now(), ..entry.clone() };
            let note = entry.clone();
            let deleted =
                self.writer.submit(move |it| delete_if(it, &ordinals, is_due, &note)).await;
            // The tombstones of long ids may not fit one commit.
            if matches!(deleted, Err(Error::TooLarge(_))) && batch.len() > 1 {
                batches.extend(batch.chunks(batch.len() / 2).rev());
                continue;
            }
            drop(deleted?.fill(&mut entry));
            if !entry.token_ids.is_empty() {
                self.auditor.record(entry).await?;
            }
        }
        Ok(())
    }

    pub async fn delete_chosen(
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
            let entry = AuditEntry {
                tenant: Some(named.name.clone()),
                ..AuditEntry::new("retention", 200)
            };
            // It may have been restored since the search found it.
            let is_due =
                move |it: &Stored<Entity>| it.value.has_ended_by(limit) && is_chosen(&it.value);
            self.delete_each(snapshot.matches(&plan)?.into_ordinals(), is_due, &entry).await?;
        }
        Ok(())
    }
}

fn delete_if(
    transaction: &mut Transaction<'_>,
    ordinals: &[Ordinal],
    is_due: impl Fn(&Stored<Entity>) -> bool,
    entry: &AuditEntry,
) -> Result<AuditScope> {
    let (start, audit_scope, mut has_tokens) =
        (transaction.event_count(), AuditScope::default(), false);
    for &ordinal in ordinals {
        if let Some(stored) = transaction.get::<Entity>(ordinal)?.filter(&is_due)
            && !transaction.is_held(stored.tenant, &stored.value)?
        {
            has_tokens |= stored.value.kind() == EntityKind::Token;
            transaction.delete(stored, transaction.now())?;
        }
    }
    if has_tokens {
        transaction.note_request(start, entry.clone(), &audit_scope)?;
    }
    Ok(audit_scope)
}
