//! Erasing a tenant and its twin, a commit at a time. The tenant itself goes last, so a second run finds what is left.

use super::Admin;
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::hold::held;
use crate::domain::{Entity, EntityKind, Error, Missing, Result, TenantOrdinal};
use crate::index::{Stored, Term};
use crate::vault::{Edit, name_caller};

type Test = fn(&Entity) -> bool;

/// Its callers go first, so that nothing is added meanwhile. Deleting tokens leaves tombstones, which expire.
const STEPS: [(EntityKind, Test); 5] = [
    (EntityKind::Catalog, |it| !matches!(it, Entity::Tenant(_))),
    (EntityKind::Token, |_| true),
    (EntityKind::Object, |_| true),
    (EntityKind::ExpiringRecord, |_| true),
    (EntityKind::Catalog, |_| true),
];

impl Admin {
    pub async fn delete_tenant(&self, caller: &Caller, name: &str) -> Result<()> {
        caller.require(Permission::VaultOperate)?;
        budget::require_background()?;
        let named = caller.catalog.tenant_named(name).filter(|(_, tenant)| !tenant.is_twin());
        let (own, _) = named.ok_or(Missing::Tenant)?;
        if own == TenantOrdinal(0) {
            return Err(Error::conflict(
                "name",
                "is the vault's first tenant, which cannot be deleted",
            ));
        }
        let tenants = [own, caller.catalog.twin_of(own).unwrap_or(own)];
        let check_unheld = move |edit: &mut Edit<'_, '_>| {
            let [own, twin] = tenants.map(|tenant| edit.transaction.has_holds(tenant));
            if own? || twin? { Err(held()) } else { Ok(()) }
        };
        self.vault.write(caller, check_unheld).await?;
        let mut entry = AuditEntry {
            custom_audit: Some(name.to_owned()),
            ..AuditEntry::new("tenant deletion", 200)
        };
        name_caller(&mut entry, caller);
        self.vault.audit(entry.clone(), Some(caller)).await?;
        let subscriptions = tenants.iter().flat_map(|tenant| caller.catalog.subscriptions(*tenant));
        // Another key may have been made while the first were deleted.
        for (kind, is_chosen) in STEPS[..1].iter().chain(&STEPS).copied() {
            // It checks the caller again, and makes this node read to the log's end.
            self.vault.write(caller, |edit| edit.caller.require(Permission::VaultOperate)).await?;
            let snapshot = self.vault.follower.index.snapshot();
            let ordinals = snapshot.with_term(&Term::kind(tenants[0], kind))?
                | snapshot.with_term(&Term::kind(tenants[1], kind))?;
            drop(snapshot);
            let is_due =
                move |it: &Stored<Entity>| tenants.contains(&it.tenant) && is_chosen(&it.value);
            self.vault.delete_each(ordinals, is_due, &entry).await?;
        }
        for listed in subscriptions {
            self.changes.close_subject(&listed.value).await;
        }
        Ok(())
    }
}
