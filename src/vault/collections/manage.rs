//! Listing, creating and deleting collections.

use std::sync::Arc;

use super::listed;
use crate::access::{Caller, Capability, Operation};
use crate::domain::application::Permission;
use crate::domain::collection::{Collection, check_name};
use crate::domain::schema::BUILT_INS;
use crate::domain::{Change, EntityKind, Error, Result};
use crate::index::Stored;
use crate::vault::{Edit, Vault};

impl Vault {
    pub fn collections(&self, caller: &Caller) -> Result<Vec<Arc<Collection>>> {
        caller.managing(Capability::CollectionsReader)?;
        let all = caller.catalog.collections(caller.tenant);
        Ok(all.map(|listed| Arc::clone(&listed.value)).collect())
    }

    pub fn collection(&self, caller: &Caller, name: &str) -> Result<Arc<Collection>> {
        caller.managing(Capability::CollectionsReader)?;
        check_name("collection", name)?;
        Ok(Arc::clone(&listed(caller, name)?.value))
    }

    /// It may give a schema to a collection that exists only because a token named it.
    pub async fn create_collection(
        &self,
        caller: &Caller,
        request: Result<Collection>,
    ) -> Result<Collection> {
        let (caller, mut collection) = (&caller.managing(Capability::CollectionsWriter)?, request?);
        // A schema that was read from a vault may list the built-ins, which every collection has.
        collection.properties.retain(|property| !BUILT_INS.contains(&property.name.as_str()));
        collection.check()?;
        self.write(caller, move |edit| edit.create_collection(collection.clone(), "name")).await
    }

    /// Its objects and records go with it.
    pub async fn delete_collection(&self, caller: &Caller, name: String) -> Result<()> {
        let caller = &caller.managing(Capability::CollectionsWriter)?;
        self.write(caller, move |edit| edit.delete_collection(&name)).await
    }
}

impl Edit<'_, '_> {
    pub fn create_collection(&mut self, new: Collection, name_field: &str) -> Result<Collection> {
        let (old, now) = (listed(self.caller, &new.name).ok(), self.now());
        let old = old.map(|old| self.transaction.get::<Collection>(old.ordinal)).transpose()?;
        let stored = match old.flatten() {
            None => self.transaction.create(self.caller.tenant, new, now)?,
            Some(old) if old.value.properties.is_empty() && !new.properties.is_empty() => {
                self.transaction.put(Stored { value: new, ..old }, Change::Updated, now)?
            }
            Some(_) => return Err(Error::conflict(name_field, "is taken by another collection")),
        };
        Ok(stored.value)
    }

    fn delete_collection(&mut self, name: &str) -> Result<()> {
        let (collection, now) = (self.stored_collection(name)?, self.now());
        self.caller.require_everywhere(Permission::TokenDelete)?;
        self.caller.check_objects_not_denied(Operation::Delete, name)?;
        self.for_each(self.members(name, EntityKind::Token)?, |edit, token| {
            edit.drop_records(token, |record| record.collection == name, Change::Updated, now)
        })?;
        let objects = self.members(name, EntityKind::Object)?;
        self.for_each(objects, |edit, object| edit.delete_object(object, now))?;
        self.transaction.delete(collection, now)
    }
}
