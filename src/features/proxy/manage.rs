//! Making, changing and listing pre-configured proxies.

use std::sync::Arc;

use uuid::Uuid;

use super::Proxies;
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::proxy::{PER_TENANT_MAX, Proxy, ProxySettings};
use crate::domain::{Change, Error, Missing, Result};
use crate::index::Stored;
use crate::outbound::Outbound;
use crate::vault::{Edit, Idempotency, Once};

impl Proxies {
    /// Oldest first.
    pub fn proxies(&self, caller: &Caller) -> Result<Vec<Arc<Proxy>>> {
        caller.require(Permission::ProxyRead)?;
        Ok(caller.catalog.proxies(caller.tenant).map(|listed| Arc::clone(&listed.value)).collect())
    }

    pub async fn create_proxy(
        &self,
        caller: &Caller,
        settings: Result<ProxySettings>,
        idempotency: Option<Idempotency>,
    ) -> Result<Proxy> {
        caller.require(Permission::ProxyCreate)?;
        let settings = settings.and_then(|settings| checked(&self.outbound, settings));
        let (id, key) = (Uuid::new_v4(), format!("proxy_{}", Uuid::new_v4().simple()));
        self.vault
            .write(caller, move |edit| {
                edit.caller.require(Permission::ProxyCreate)?;
                let once = edit.once(idempotency.as_ref(), |edit| {
                    let (tenant, created) = (edit.caller.tenant, edit.stamp(edit.now()));
                    if edit.caller.catalog.proxies(tenant).count() >= PER_TENANT_MAX {
                        return Err(Error::invalid(
                            "",
                            format!("a tenant may have {PER_TENANT_MAX} proxies; delete one"),
                        ));
                    }
                    let proxy = Proxy {
                        id,
                        key: key.clone(),
                        settings: settings.clone()?,
                        created,
                        modified: None,
                    };
                    Ok((edit.transaction.create(tenant, proxy, created.at)?.value, move |_| id))
                })?;
                match once {
                    Once::Done(proxy) => Ok(proxy),
                    Once::Repeated(id) => {
                        // Someone else may have given it other secrets since.
                        let unchanged = proxy(edit, Permission::ProxyCreate, id)
                            .ok()
                            .filter(|it| it.value.modified.is_none());
                        let changed = || {
                            Error::conflict(
                                "",
                                "this idempotency key made a proxy that has since changed",
                            )
                        };
                        unchanged.map(|stored| stored.value).ok_or_else(changed)
                    }
                }
            })
            .await
    }

    /// `change` gives its new settings.
    pub async fn change_proxy(
        &self,
        caller: &Caller,
        id: Uuid,
        change: impl Fn(&ProxySettings) -> Result<ProxySettings> + Send + 'static,
        idempotency: Option<Idempotency>,
    ) -> Result<Proxy> {
        let outbound = Arc::clone(&self.outbound);
        self.vault
            .write(caller, move |edit| {
                edit.once(idempotency.as_ref(), |edit| {
                    let (mut stored, stamp) =
                        (proxy(edit, Permission::ProxyUpdate, id)?, edit.stamp(edit.now()));
                    let (old, mut new) = (&stored.value.settings, change(&stored.value.settings)?);
                    // Whoever sends back what was shown cannot send the key.
                    if new.added.client_certificate == old.shown_certificate() {
                        new.added.client_certificate.clone_from(&old.added.client_certificate);
                    }
                    stored.value.settings = checked(&outbound, new)?;
                    stored.value.modified = Some(stamp);
                    Ok((edit.transaction.put(stored, Change::Updated, stamp.at).map(drop)?, |_| ()))
                })?;
                Ok(proxy(edit, Permission::ProxyUpdate, id)?.value)
            })
            .await
    }

    pub async fn delete_proxy(&self, caller: &Caller, id: Uuid) -> Result<()> {
        self.vault
            .write(caller, move |edit| {
                let stored = proxy(edit, Permission::ProxyDelete, id)?;
                edit.transaction.delete(stored, edit.now())
            })
            .await
    }
}

fn proxy(edit: &Edit<'_, '_>, permission: Permission, id: Uuid) -> Result<Stored<Proxy>> {
    edit.caller.require(permission)?;
    let listed =
        edit.caller.catalog.proxies(edit.caller.tenant).find(|listed| listed.value.id == id);
    edit.transaction.get(listed.ok_or(Missing::Proxy)?.ordinal)?.ok_or(Missing::Proxy.into())
}

fn checked(outbound: &Outbound, settings: ProxySettings) -> Result<ProxySettings> {
    let allowed = outbound.allowed(&settings.destination_url);
    let url = allowed.map_err(|error| Error::invalid("destination_url", error.fault().message))?;
    settings.check()?;
    if let Some(pem) = &settings.added.client_certificate {
        if url.scheme() != "https" {
            return Err(Error::invalid("client_certificate", "needs a destination_url with https"));
        }
        outbound.certified(pem)?;
    }
    Ok(settings)
}
