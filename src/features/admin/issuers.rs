//! A tenant's identity providers. Mapping a claim to an application hands out that application's rights.

use std::sync::Arc;

use itertools::Itertools;
use uuid::Uuid;

use super::Admin;
use crate::access::{Caller, grants};
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::catalog::Listed;
use crate::domain::login::{ISSUERS_MAX, Issuer, IssuerFields};
use crate::domain::text::{check_count, quotable};
use crate::domain::{Change, Error, Missing, Result};
use crate::index::Stored;
use crate::vault::Edit;

impl Admin {
    /// Oldest first.
    pub fn issuers(&self, caller: &Caller) -> Result<Vec<Arc<Issuer>>> {
        caller.require(Permission::ApplicationRead)?;
        Ok(caller.catalog.issuers(caller.home).map(|it| Arc::clone(&it.value)).collect())
    }

    /// Those that the console can sign in with, each with whether it is the named tenant's.
    pub fn console_issuers(&self, tenant: &str) -> Vec<(Arc<Issuer>, bool)> {
        let catalog = &self.vault.follower.index.snapshot().catalog;
        let named = catalog.tenant_named(tenant).map(|(ordinal, _)| ordinal);
        let usable = catalog
            .all_issuers()
            .filter(|it| it.value.console.is_some() && self.check_urls(&it.value).is_ok());
        usable.map(|it| (Arc::clone(&it.value), Some(it.tenant) == named)).collect()
    }

    /// Also says whether the name is new.
    pub async fn put_issuer(
        &self,
        caller: &Caller,
        name: &str,
        fields: Result<IssuerFields>,
    ) -> Result<(Issuer, bool)> {
        caller.require(Permission::ApplicationUpdate)?;
        let (unmapped, named) =
            Issuer::new(name, fields?, self.vault.editor(caller, self.vault.now()).stamp)?;
        self.check_urls(&unmapped)?;
        self.vault.write(caller, move |edit| {
            let old = managed_issuer(edit, &unmapped.name)?;
            let mapped = named.iter().map(|(value, name)| Ok((value.clone(), mapped(edit, name)?)));
            let new = Issuer { applications: mapped.collect::<Result<_>>()?, ..unmapped.clone() };
            let (catalog, tenant) = (&edit.caller.catalog, edit.caller.home);
            let is_rival = |other: &Listed<Issuer>| {
                (&other.value.issuer, &other.value.audience) == (&new.issuer, &new.audience)
                    && old.as_ref().is_none_or(|old| old.ordinal != other.ordinal)
            };
            // A JWT names no tenant, so these two must.
            if catalog.all_issuers().any(is_rival) {
                return Err(Error::conflict(
                    "audience",
                    "is in use with this issuer; choose another",
                ));
            }
            let is_foreign =
                |other: &Listed<Issuer>| other.tenant != tenant && other.value.issuer == new.issuer;
            let is_as_before = old.as_ref().is_some_and(|old| {
                (&old.value.issuer, &old.value.audience) == (&new.issuer, &new.audience)
            });
            // A JWT can have several audiences, and its people must not end up in another tenant.
            if catalog.all_issuers().any(is_foreign)
                && !is_as_before
                && !edit.caller.home_tenant()?.settings.shared_issuers.contains(&new.issuer)
            {
                return Err(Error::conflict(
                    "issuer",
                    "is another tenant's; an operator can add it to this tenant's shared_issuers",
                ));
            }
            // The audit trail and the guess limit know a person by `iss` and `sub` alone.
            let mut namesakes = catalog.issuers(tenant).filter(|it| it.value.issuer == new.issuer);
            namesakes.try_for_each(|it| check_manages_mapped(edit, &it.value))?;
            let stored = match &old {
                Some(old) => edit.transaction.put(old.with(new), Change::Updated, edit.now())?,
                None => {
                    check_count("issuers", catalog.issuers(tenant).count() + 1, ISSUERS_MAX)?;
                    edit.transaction.create(tenant, new, edit.now())?
                }
            };
            Ok((stored.value, old.is_none()))
        })
        .await
    }

    pub async fn delete_issuer(&self, caller: &Caller, name: String) -> Result<()> {
        caller.require(Permission::ApplicationUpdate)?;
        self.vault
            .write(caller, move |edit| {
                let stored = managed_issuer(edit, &name)?.ok_or(Missing::Issuer)?;
                edit.transaction.delete(stored, edit.now())
            })
            .await
    }

    fn check_urls(&self, issuer: &Issuer) -> Result<()> {
        issuer.urls().try_for_each(|(field, url)| {
            self.outbound
                .allowed(url)
                .map(drop)
                .map_err(|error| Error::invalid(field, error.fault().message))
        })
    }
}

fn managed_issuer(edit: &Edit<'_, '_>, name: &str) -> Result<Option<Stored<Issuer>>> {
    edit.caller.require(Permission::ApplicationUpdate)?;
    let Caller { catalog, home, .. } = edit.caller;
    let Some(listed) = catalog.issuers(*home).find(|it| it.value.name == name) else {
        return Ok(None);
    };
    check_manages_mapped(edit, &listed.value)?;
    edit.transaction.get(listed.ordinal)
}

/// Whoever may change an issuer's keys can sign in as any of its applications.
fn check_manages_mapped(edit: &Edit<'_, '_>, issuer: &Issuer) -> Result<()> {
    let Caller { catalog, application: manager, .. } = edit.caller;
    let ids = issuer.applications.values().unique();
    ids.filter_map(|id| catalog.application_with_id(*id))
        .try_for_each(|managed| grants::check_manages(manager, &managed.value))
}

fn mapped(edit: &Edit<'_, '_>, name_or_id: &str) -> Result<Uuid> {
    let (id, all) = (name_or_id.parse().ok(), edit.caller.catalog.applications(edit.caller.home));
    budget::work(edit.caller.catalog.size() / 32)?;
    let named = all.filter(|it| Some(it.value.id) == id || it.value.name == name_or_id);
    let listed = named.exactly_one().map_err(|found| {
        let name = quotable(name_or_id);
        Error::invalid(
            "applications",
            match found.count() {
                0 => format!("no application has the name or id `{name}`"),
                _ => format!("several applications have the name `{name}`; give an id"),
            },
        )
    })?;
    grants::check_manages(&edit.caller.application, &listed.value).map(|()| listed.value.id)
}
