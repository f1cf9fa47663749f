//! Deleting what has had its time.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use super::Node;
use crate::domain::{Entity, EntityKind, Result, Timestamp};

/// A code can reach this node's index after its own expiry.
const LATE_COMMIT_MAX: Duration = Duration::from_secs(10);

impl Node {
    pub(super) fn time_for_deletes(&self) -> Timestamp {
        self.deletion_clock.time(self.vault.now())
    }

    /// Deletes, in every tenant, the entities of this kind that expired by `limit`.
    pub async fn delete_ended(&self, kind: EntityKind, limit: Timestamp) -> Result<()> {
        self.vault.delete_chosen(kind, i64::MIN, limit, |_| true).await
    }

    /// These wait neither for the sweep nor for a clock in doubt. `since` spares a second look at other records.
    pub(super) async fn delete_ended_codes(&self, since: &AtomicI64) -> Result<()> {
        let (catalog, now) =
            (Arc::clone(&self.vault.follower.index.snapshot().catalog), self.vault.now());
        if catalog.tenants().all(|(_, it)| it.settings.cvc_retention.duration().is_none()) {
            return Ok(());
        }
        let is_code =
            |entity: &Entity| matches!(entity, Entity::ExpiringRecord(it) if it.is_security_code());
        let from = since.load(Ordering::Relaxed);
        self.vault.delete_chosen(EntityKind::ExpiringRecord, from, now, is_code).await?;
        since.store(now.minus(LATE_COMMIT_MAX).micros(), Ordering::Relaxed);
        Ok(())
    }
}
