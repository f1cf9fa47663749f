//! Adding properties to a collection, and removing them.

use roaring::RoaringBitmap;

use super::listed;
use crate::access::{Caller, Capability, Operation};
use crate::domain::application::Permission;
use crate::domain::collection::{Collection, Property, check_name};
use crate::domain::json::{Json, Members};
use crate::domain::object::Object;
use crate::domain::{Change, Denial, EntityKind, Error, Missing, Result, Token};
use crate::index::{Clear, Stored, Term};
use crate::vault::{Edit, Vault};

impl Vault {
    /// Gives the collection as it then is.
    pub async fn add_property(
        &self,
        caller: &Caller,
        collection: String,
        request: Result<Property>,
    ) -> Result<Collection> {
        let (caller, property) = (&caller.managing(Capability::CollectionsWriter)?, request?);
        self.write(caller, move |edit| edit.add_property(&collection, &property)).await
    }

    /// Its values go from all objects. Tokens keep their copies.
    pub async fn remove_property(
        &self,
        caller: &Caller,
        collection: String,
        name: String,
    ) -> Result<()> {
        let caller = &caller.managing(Capability::CollectionsWriter)?;
        self.write(caller, move |edit| edit.remove_property(&collection, &name)).await
    }
}

impl Edit<'_, '_> {
    fn add_property(&mut self, collection: &str, property: &Property) -> Result<Collection> {
        let (mut stored, now) = (self.stored_collection(collection)?, self.now());
        stored.value.add_property(property.clone(), now)?;
        if !property.is_nullable && !self.members(collection, EntityKind::Object)?.is_empty() {
            return Err(Error::invalid(
                "is_nullable",
                "must be true, as the collection has objects",
            ));
        }
        if self.caller.is_allowed_by_type(collection, property)
            && self.is_in_a_token(collection, &property.name)?
        {
            return Err(Denial::ShowsMore.into());
        }
        Ok(self.transaction.put(stored, Change::Updated, now)?.value)
    }

    fn remove_property(&mut self, collection: &str, name: &str) -> Result<()> {
        let (mut stored, now) = (self.stored_collection(collection)?, self.now());
        self.caller.require_everywhere(Permission::TokenDelete)?;
        self.caller.check_objects_not_denied(Operation::Delete, collection)?;
        let property = stored.value.remove_property(name, now)?;
        if self.caller.is_anyone_denied_by_type(collection, &property)
            && self.is_in_a_token(collection, name)?
        {
            return Err(Error::conflict(
                "property",
                "has values in tokens, which a policy denies by its type; delete those tokens first",
            ));
        }
        let objects = self.members(collection, EntityKind::Object)?;
        self.for_each(objects, |edit, mut object: Stored<Object>| {
            let mut values = object.value.fields.members().unwrap_or_default();
            // A null can stay, so that values too many for one commit can be cleared beforehand.
            if !has_value(&values, name) {
                return Ok(());
            }
            values.remove(name);
            (object.value.fields, object.value.modified_at) = (Json::object(&values), now);
            edit.transaction.put(object, Change::Updated, now).map(drop)
        })?;
        self.transaction.put(stored, Change::Updated, now).map(drop)
    }

    fn is_in_a_token(&self, collection: &str, name: &str) -> Result<bool> {
        for ordinal in self.members(collection, EntityKind::Token)? {
            let token = self.transaction.get::<Token>(ordinal)?;
            if token.is_some_and(|token| has_value(&token.value.properties(), name)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    pub(super) fn stored_collection(&self, name: &str) -> Result<Stored<Collection>> {
        check_name("collection", name)?;
        self.transaction.get(listed(self.caller, name)?.ordinal)?.ok_or(Missing::Collection.into())
    }

    /// A collection's tokens or objects, active or not.
    pub(super) fn members(&self, collection: &str, kind: EntityKind) -> Result<RoaringBitmap> {
        let tenant = self.caller.tenant;
        let terms = [Term::clear(tenant, Clear::Collection, collection), Term::kind(tenant, kind)];
        self.transaction.with_terms(&terms)
    }
}

fn has_value(values: &Members, name: &str) -> bool {
    values.get(name).is_some_and(|value| *value != Json::null())
}
