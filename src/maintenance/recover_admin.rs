//! Gives a tenant's admin a new key, on the authority of the master key.

use std::path::Path;
use std::sync::Arc;

use zeroize::Zeroizing;

use super::command_entry;
use crate::access::grants::{self, ADMIN_NAME};
use crate::audit::Auditor;
use crate::domain::api_key::{KEYS_MAX, generate_key};
use crate::domain::application::{Application, ApplicationKind};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::catalog::Catalog;
use crate::domain::{Change, Missing, Result, Stamp, TenantOrdinal, Timestamp};
use crate::index::{Folder, Index, Stored, Tuning};
use crate::keys::KeyRing;
use crate::stores::Stores;
use crate::write::{Follower, Transaction, Writer};

pub enum Recovery {
    KeyAdded,
    /// The admin was disabled, had lost rights, or had no room for a key. Its old keys are revoked.
    Reset,
    Created,
}

/// Replays the log into `scratch` and commits as a node does, so nodes may be running.
pub async fn recover_admin(
    stores: &Stores,
    keys: Arc<KeyRing>,
    auditor: &Auditor,
    scratch: &Path,
    tenant: String,
) -> Result<(Zeroizing<String>, Recovery)> {
    let index = Index::open(Folder::current(scratch), &keys, Tuning::default()).await?;
    let follower = Arc::new(Follower::new(stores, keys, index, None).await?);
    let recovered = recover(&follower, auditor, tenant).await;
    follower.index.discard();
    recovered
}

async fn recover(
    follower: &Arc<Follower>,
    auditor: &Auditor,
    name: String,
) -> Result<(Zeroizing<String>, Recovery)> {
    follower.catch_up().await?;
    let tenant = tenant_named(&follower.index.snapshot().catalog, &name)?;
    // First, so that no key is ever issued without its entry.
    auditor
        .record(AuditEntry { tenant: Some(name), ..command_entry("keys recover-admin") })
        .await?;
    auditor.flush().await?;

    let key = Zeroizing::new(generate_key());
    let writer = Writer::start(Arc::clone(follower), Arc::new(Timestamp::now))?;
    let secret = key.clone();
    let recovery = writer.submit(move |transaction| issue(transaction, tenant, &secret)).await;
    writer.stop().await;
    let recovery = recovery?;
    follower.high_water.raise(&follower.index.snapshot().head).await?;
    Ok((key, recovery))
}

fn tenant_named(catalog: &Catalog, name: &str) -> Result<TenantOrdinal> {
    let found = catalog.tenant_named(name).filter(|(_, tenant)| !tenant.is_twin());
    Ok(found.ok_or(Missing::Tenant)?.0)
}

fn issue(transaction: &mut Transaction<'_>, tenant: TenantOrdinal, key: &str) -> Result<Recovery> {
    let at = transaction.now();
    let stamp = Stamp { at, by: uuid::Uuid::nil() };
    let mut full = grants::admin(tenant == TenantOrdinal(0), stamp);
    full.add_key(key, at);
    let oldest = transaction.catalog().applications(tenant).find(|listed| {
        listed.value.kind == ApplicationKind::Admin && listed.value.name == ADMIN_NAME
    });
    let Some(ordinal) = oldest.map(|listed| listed.ordinal) else {
        return transaction.create(tenant, full, at).map(|_| Recovery::Created);
    };
    let mut stored: Stored<Application> = transaction.get(ordinal)?.ok_or(Missing::Application)?;
    let old = &stored.value;
    // The old keys of one that could give itself every right gain nothing here.
    let is_intact = !old.disabled && grants::check_manages(old, &full).is_ok();
    let recovery = match is_intact && old.keys.len() < KEYS_MAX {
        true => Recovery::KeyAdded,
        false => Recovery::Reset,
    };
    if matches!(recovery, Recovery::KeyAdded) {
        full.keys.splice(..0, old.keys.iter().cloned());
    }
    let (id, created, card_masking) = (old.id, old.created, old.card_masking);
    stored.value = Application { id, created, card_masking, modified: Some(stamp), ..full };
    transaction.put(stored, Change::Updated, at).map(|_| recovery)
}
