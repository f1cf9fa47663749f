//! Tenants, applications, collections, index definitions, views, subscriptions, proxies and issuers: what
//! nearly every request or commit needs, kept open in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashMap;
use uuid::Uuid;

use super::api_key::{KeyHash, hash_key};
use super::application::Application;
use super::collection::Collection;
use super::index_definition::IndexDefinition;
use super::login::Issuer;
use super::proxy::Proxy;
use super::subscription::Subscription;
use super::tenant::Tenant;
use super::view::View;
use super::{Entity, Ordinal};
use crate::domain::{IndexOrdinal, TenantOrdinal};

#[derive(Clone, Default)]
pub struct Catalog {
    tenants: BTreeMap<TenantOrdinal, Arc<Tenant>>,
    applications: BTreeMap<Ordinal, Listed<Application>>,
    collections: BTreeMap<Ordinal, Listed<Collection>>,
    indexes: BTreeMap<Ordinal, Listed<IndexDefinition>>,
    indexes_by_tenant: BTreeSet<(TenantOrdinal, Ordinal)>,
    subscriptions: BTreeMap<Ordinal, Listed<Subscription>>,
    proxies: BTreeMap<Ordinal, Listed<Proxy>>,
    issuers: BTreeMap<Ordinal, Listed<Issuer>>,
    views: BTreeMap<Ordinal, Listed<View>>,
    view_names: HashMap<TenantOrdinal, BTreeMap<String, Ordinal>>,
    by_key: HashMap<KeyHash, Ordinal>,
    by_proxy_key: HashMap<KeyHash, Ordinal>,
    by_application_id: HashMap<Uuid, Ordinal>,
    by_collection_name: HashMap<TenantOrdinal, HashMap<String, Ordinal>>,
}

/// An entity of the catalog, with its place.
pub struct Listed<T> {
    pub tenant: TenantOrdinal,
    pub ordinal: Ordinal,
    pub value: Arc<T>,
}

impl Listed<IndexDefinition> {
    pub fn index(&self) -> IndexOrdinal {
        IndexOrdinal(self.ordinal.0)
    }
}

impl Catalog {
    /// Ignores the kinds of entity that are not kept here.
    pub fn put(&mut self, tenant: TenantOrdinal, ordinal: Ordinal, entity: &Entity) {
        self.remove(ordinal);
        match entity {
            Entity::Tenant(value) => {
                self.tenants.insert(ordinal.tenant(), Arc::new(value.clone()));
            }
            Entity::Application(value) => {
                self.by_application_id.insert(value.id, ordinal);
                self.by_key.extend(value.keys.iter().map(|key| (key.hash, ordinal)));
                self.applications.insert(ordinal, Listed::new(tenant, ordinal, value));
            }
            Entity::Collection(value) => {
                self.by_collection_name
                    .entry(tenant)
                    .or_default()
                    .insert(value.name.clone(), ordinal);
                self.collections.insert(ordinal, Listed::new(tenant, ordinal, value));
            }
            Entity::IndexDefinition(value) => {
                self.indexes_by_tenant.insert((tenant, ordinal));
                self.indexes.insert(ordinal, Listed::new(tenant, ordinal, value));
            }
            Entity::Subscription(value) => {
                self.subscriptions.insert(ordinal, Listed::new(tenant, ordinal, value));
            }
            Entity::Proxy(value) => {
                self.by_proxy_key.insert(hash_key(&value.key), ordinal);
                self.proxies.insert(ordinal, Listed::new(tenant, ordinal, value));
            }
            Entity::Issuer(value) => {
                _ = self.issuers.insert(ordinal, Listed::new(tenant, ordinal, value))
            }
            Entity::View(value) => {
                self.view_names.entry(tenant).or_default().insert(value.name.clone(), ordinal);
                self.views.insert(ordinal, Listed::new(tenant, ordinal, value));
            }
            Entity::Token(_) | Entity::Object(_) | Entity::ExpiringRecord(_) => {}
        }
    }

    pub fn remove(&mut self, ordinal: Ordinal) {
        self.tenants.remove(&ordinal.tenant());
        self.subscriptions.remove(&ordinal);
        if let Some(old) = self.proxies.remove(&ordinal) {
            self.by_proxy_key.remove(&hash_key(&old.value.key));
        }
        self.issuers.remove(&ordinal);
        if let Some(old) = self.applications.remove(&ordinal) {
            self.by_application_id.remove(&old.value.id);
            for key in &old.value.keys {
                self.by_key.remove(&key.hash);
            }
        }
        if let Some(old) = self.collections.remove(&ordinal) {
            self.by_collection_name.entry(old.tenant).or_default().remove(&old.value.name);
        }
        if let Some(old) = self.views.remove(&ordinal) {
            self.view_names.entry(old.tenant).or_default().remove(&old.value.name);
        }
        if let Some(old) = self.indexes.remove(&ordinal) {
            self.indexes_by_tenant.remove(&(old.tenant, ordinal));
        }
    }

    /// How many entities it has.
    pub fn size(&self) -> usize {
        self.tenants.len()
            + self.applications.len()
            + self.collections.len()
            + self.indexes.len()
            + self.subscriptions.len()
            + self.proxies.len()
            + self.issuers.len()
            + self.views.len()
    }

    pub fn contains(&self, ordinal: Ordinal) -> bool {
        self.tenants.contains_key(&ordinal.tenant())
            || self.applications.contains_key(&ordinal)
            || self.collections.contains_key(&ordinal)
            || self.indexes.contains_key(&ordinal)
            || self.subscriptions.contains_key(&ordinal)
            || self.proxies.contains_key(&ordinal)
            || self.issuers.contains_key(&ordinal)
            || self.views.contains_key(&ordinal)
    }

    pub fn tenants(&self) -> impl Iterator<Item = (TenantOrdinal, &Arc<Tenant>)> {
        self.tenants.iter().map(|(ordinal, tenant)| (*ordinal, tenant))
    }

    pub fn tenant(&self, tenant: TenantOrdinal) -> Option<&Arc<Tenant>> {
        self.tenants.get(&tenant)
    }

    pub fn tenant_named(&self, name: &str) -> Option<(TenantOrdinal, &Arc<Tenant>)> {
        self.tenants().find(|(_, tenant)| tenant.name == name)
    }

    /// A tenant's test twin is created right after it.
    pub fn twin_of(&self, tenant: TenantOrdinal) -> Option<TenantOrdinal> {
        Some(tenant + 1).filter(|twin| self.tenant(*twin).is_some_and(|twin| twin.is_twin()))
    }

    pub fn applications(
        &self,
        tenant: TenantOrdinal,
    ) -> impl Iterator<Item = &Listed<Application>> {
        self.applications.values().filter(move |listed| listed.tenant == tenant)
    }

    pub fn application(&self, ordinal: Ordinal) -> Option<&Listed<Application>> {
        self.applications.get(&ordinal)
    }

    pub fn application_with_id(&self, id: Uuid) -> Option<&Listed<Application>> {
        self.application(*self.by_application_id.get(&id)?)
    }

    pub fn application_with_key(&self, hash: &KeyHash) -> Option<&Listed<Application>> {
        self.application(*self.by_key.get(hash)?)
    }

    pub fn collections(&self, tenant: TenantOrdinal) -> impl Iterator<Item = &Listed<Collection>> {
        self.collections.values().filter(move |listed| listed.tenant == tenant)
    }

    pub fn collection(&self, tenant: TenantOrdinal, name: &str) -> Option<&Listed<Collection>> {
        self.collections.get(self.by_collection_name.get(&tenant)?.get(name)?)
    }

    pub fn all_indexes(&self) -> impl Iterator<Item = &Listed<IndexDefinition>> {
        self.indexes.values()
    }

    pub fn indexes(&self, tenant: TenantOrdinal) -> impl Iterator<Item = &Listed<IndexDefinition>> {
        let own = self.indexes_by_tenant.range((tenant, Ordinal(0))..=(tenant, Ordinal::END));
        own.filter_map(|(_, ordinal)| self.indexes.get(ordinal))
    }

    pub fn index(&self, tenant: TenantOrdinal, name: &str) -> Option<&Listed<IndexDefinition>> {
        self.indexes(tenant).find(|listed| listed.value.name == name)
    }

    /// By name.
    pub fn views(&self, tenant: TenantOrdinal) -> impl Iterator<Item = &Listed<View>> {
        self.view_names.get(&tenant).into_iter().flatten().filter_map(|(_, it)| self.views.get(it))
    }

    pub fn view(&self, tenant: TenantOrdinal, name: &str) -> Option<&Listed<View>> {
        self.views.get(self.view_names.get(&tenant)?.get(name)?)
    }

    pub fn proxies(&self, tenant: TenantOrdinal) -> impl Iterator<Item = &Listed<Proxy>> {
        self.proxies.values().filter(move |listed| listed.tenant == tenant)
    }

    /// Of any tenant.
    pub fn proxy_with_key(&self, key: &str) -> Option<&Listed<Proxy>> {
        self.proxies.get(self.by_proxy_key.get(&hash_key(key))?)
    }

    /// The one for which this key is all that a call needs.
    pub fn keyless_proxy(&self, key: &str) -> Option<&Listed<Proxy>> {
        self.proxy_with_key(key).filter(|it| it.value.settings.added.is_keyless)
    }

    /// Oldest first.
    pub fn all_issuers(&self) -> impl Iterator<Item = &Listed<Issuer>> {
        self.issuers.values()
    }

    pub fn issuers(&self, tenant: TenantOrdinal) -> impl Iterator<Item = &Listed<Issuer>> {
        self.all_issuers().filter(move |listed| listed.tenant == tenant)
    }

    pub fn issuer(&self, ordinal: Ordinal) -> Option<&Listed<Issuer>> {
        self.issuers.get(&ordinal)
    }

    /// Whether any public application of any tenant allows it.
    pub fn has_origin(&self, origin: &str) -> bool {
        self.applications.values().any(|listed| listed.value.is_open_to(origin))
    }

    pub fn all_subscriptions(&self) -> impl ExactSizeIterator<Item = &Listed<Subscription>> {
        self.subscriptions.values()
    }

    pub fn subscriptions(
        &self,
        tenant: TenantOrdinal,
    ) -> impl Iterator<Item = &Listed<Subscription>> {
        self.all_subscriptions().filter(move |listed| listed.tenant == tenant)
    }

    pub fn subscription(&self, ordinal: Ordinal) -> Option<&Listed<Subscription>> {
        self.subscriptions.get(&ordinal)
    }
}

impl<T: Clone> Listed<T> {
    fn new(tenant: TenantOrdinal, ordinal: Ordinal, value: &T) -> Self {
        Self { tenant, ordinal, value: Arc::new(value.clone()) }
    }
}

impl<T> Clone for Listed<T> {
    fn clone(&self) -> Self {
        Self { value: Arc::clone(&self.value), ..*self }
    }
}
