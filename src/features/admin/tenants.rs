//! Founding the vault, and its tenants.

use std::sync::Arc;

use serde_json::Value;

use super::Admin;
use crate::access::{Caller, grants};
use crate::domain::api_key::generate_key;
use crate::domain::application::Permission;
use crate::domain::catalog::Catalog;
use crate::domain::login::ISSUERS_MAX;
use crate::domain::tenant::{DEFAULT_TENANT, Tenant, TenantSettings};
use crate::domain::text::check_count;
use crate::domain::{
    Change, Error, Missing, Ordinal, Position, Result, Stamp, TenantOrdinal, json,
};
use crate::index::Stored;
use crate::keys::RootKeys;
use crate::write::Transaction;

impl Admin {
    /// Gives an empty log its first tenant, whose admin has this key. Says whether it did.
    pub async fn found(&self, admin_key: String) -> Result<bool> {
        let is_new = self.vault.position() == Position(0)
            && self
                .vault
                .writer
                .submit(move |transaction| {
                    if transaction.next_ordinal() > Ordinal(0) {
                        return Ok(false);
                    }
                    let tenant =
                        Tenant::new(DEFAULT_TENANT, TenantSettings::default(), transaction.now())?;
                    add_tenant(transaction, tenant, &admin_key, uuid::Uuid::nil()).map(|()| true)
                })
                .await?;
        RootKeys::mark_founded(&*self.vault.follower.keys.store).await?;
        Ok(is_new)
    }

    /// Gives the tenant, and the key of its admin.
    pub async fn create_tenant(
        &self,
        caller: &Caller,
        name: &str,
        settings: TenantSettings,
    ) -> Result<(Tenant, String)> {
        caller.require(Permission::VaultOperate)?;
        let (tenant, key) = (Tenant::new(name, settings, self.vault.now())?, generate_key());
        self.vault
            .write(caller, move |edit| {
                edit.caller.require(Permission::VaultOperate)?;
                if edit.transaction.catalog().tenant_named(&tenant.name).is_some() {
                    return Err(Error::conflict("name", "is taken by another tenant"));
                }
                add_tenant(edit.transaction, tenant.clone(), &key, edit.caller.application.id)?;
                Ok((tenant.clone(), key.clone()))
            })
            .await
    }

    pub fn tenants(&self, caller: &Caller) -> Result<Vec<Arc<Tenant>>> {
        Ok(overseen(caller, Permission::ApplicationRead)?
            .map(|(_, tenant)| Arc::clone(tenant))
            .collect())
    }

    /// Applies a merge patch to the settings of a tenant and of its twin.
    pub async fn configure_tenant(
        &self,
        caller: &Caller,
        name: String,
        patch: Value,
    ) -> Result<Tenant> {
        self.vault
            .write(caller, move |edit| {
                let named = overseen(edit.caller, Permission::ApplicationUpdate)?
                    .find(|(_, tenant)| tenant.name == name);
                let (ordinal, tenant) = named.ok_or(Missing::Tenant)?;
                let mut settings =
                    serde_json::to_value(&tenant.settings).map_err(Error::internal)?;
                json::merge_patch(&mut settings, patch.clone());
                let settings: TenantSettings =
                    json::convert(&settings).map_err(|error| error.under("settings"))?;
                if settings.shared_issuers != tenant.settings.shared_issuers {
                    edit.caller.require(Permission::VaultOperate)?;
                    check_count(
                        "settings.shared_issuers",
                        settings.shared_issuers.len(),
                        ISSUERS_MAX,
                    )?;
                    let ended = tenant
                        .settings
                        .shared_issuers
                        .iter()
                        .filter(|it| !settings.shared_issuers.contains(it));
                    check_unshared(&edit.caller.catalog, ordinal, ended)?;
                }
                for ordinal in [ordinal].into_iter().chain(edit.caller.catalog.twin_of(ordinal)) {
                    let old: Stored<Tenant> =
                        edit.transaction.get(ordinal.ordinal())?.ok_or(Missing::Tenant)?;
                    let value = Tenant { settings: settings.clone(), ..old.value.clone() };
                    edit.transaction.put(Stored { value, ..old }, Change::Updated, edit.now())?;
                }
                Ok(Tenant { settings, ..Tenant::clone(tenant) })
            })
            .await
    }
}

/// The setting is read only when an issuer is added, so it must not seem to end a sharing.
fn check_unshared<'a>(
    catalog: &Catalog,
    tenant: TenantOrdinal,
    mut ended: impl Iterator<Item = &'a String>,
) -> Result<()> {
    let is_shared = |iss: &String| {
        let users = Vec::from_iter(
            catalog.all_issuers().filter(|it| it.value.issuer == *iss).map(|it| it.tenant),
        );
        users.contains(&tenant) && users.iter().any(|user| *user != tenant)
    };
    let cause = "must keep an issuer that this tenant and another both have; delete the tenant's issuer first";
    if ended.any(is_shared) {
        Err(Error::conflict("settings.shared_issuers", cause))
    } else {
        Ok(())
    }
}

/// An operator oversees every tenant, and a caller with the permission its own.
fn overseen(
    caller: &Caller,
    permission: Permission,
) -> Result<impl Iterator<Item = (TenantOrdinal, &Arc<Tenant>)>> {
    let is_operator = caller.require(Permission::VaultOperate).is_ok();
    if !is_operator {
        caller.require(permission)?;
    }
    Ok(caller.catalog.tenants().filter(move |(ordinal, tenant)| {
        !tenant.is_twin() && (is_operator || *ordinal == caller.home)
    }))
}

/// A tenant is known by its own ordinal, and its test twin comes right after it.
fn add_tenant(
    transaction: &mut Transaction<'_>,
    tenant: Tenant,
    admin_key: &str,
    by: uuid::Uuid,
) -> Result<()> {
    let (ordinal, at) = (transaction.next_ordinal(), transaction.now());
    for tenant in [tenant.clone(), tenant.twin()] {
        transaction.create(transaction.next_ordinal().tenant(), tenant, at)?;
    }
    let mut admin = grants::admin(ordinal == Ordinal(0), Stamp { at, by });
    admin.add_key(admin_key, at);
    transaction.create(ordinal.tenant(), admin, at).map(drop)
}
