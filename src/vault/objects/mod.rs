//! Objects and their collections, under a schema and a role's policies.

mod assign;
mod policy;

use std::sync::Arc;

pub use assign::built_in;
pub use policy::{check_properties_policy, check_tokens_policy, resource};

use crate::access::{Caller, Operation};
use crate::domain::application::Permission;
use crate::domain::catalog::Listed;
use crate::domain::collection::{Collection, check_name};
use crate::domain::json::Json;
use crate::domain::limits::LABEL_CHARS_MAX;
use crate::domain::object::Object;
use crate::domain::schema::{OWNER_COLLECTION, OWNER_ID};
use crate::domain::selector::Area;
use crate::domain::text::check_length;
use crate::domain::{Change, Error, Missing, Ordinal, Result};
use crate::index::Stored;
use crate::vault::{Edit, ObjectLink};

impl Edit<'_, '_> {
    /// Stores an object from another vault. It fills one that exists only because a token named it.
    pub fn adopt_object(&mut self, sent: &Object) -> Result<Ordinal> {
        let area = Area {
            collection: sent.collection.clone(),
            subtenants: Default::default(),
            archived: false,
        };
        let (schema, fields) =
            (schema(self.caller, &area)?, sent.fields.members().unwrap_or_default());
        self.caller.require_objects(Permission::TokenCreate)?;
        check_properties_policy(self.caller, Operation::Write, &area, fields.keys())?;
        let old = self.find_object(&sent.collection, &sent.id)?;
        if old.as_ref().is_some_and(|old| old.value.has_fields()) {
            return Err(Error::conflict("object_id", "is taken by another object"));
        }
        let at = sent.created_at;
        let mut new =
            Object { expires_at: sent.expires_at, ..Object::empty(&sent.collection, &sent.id, at) };
        let is_complete = schema.check_complete(&fields);
        // As for a token, the owner that it names is created if need be.
        let text = |name: &str| fields.get(name).and_then(Json::string);
        if let Some(id) = text(OWNER_ID) {
            let collection = text(OWNER_COLLECTION).unwrap_or_else(|| sent.collection.clone());
            check_length("fields._owner_id", &id, LABEL_CHARS_MAX)?;
            check_name("fields._owner_collection", &collection)?;
            self.follow(&ObjectLink::new(collection, Some(id), self.blinder()), at)?;
        }
        // Its owner may be archived by now.
        let assigned = self.assign(&Area { archived: true, ..area }, &schema, &mut new, fields);
        assigned.and(is_complete).map_err(|error| error.under("fields"))?;
        match old {
            Some(old) => {
                self.caller.require_objects(Permission::TokenUpdate)?;
                let ordinal = old.ordinal;
                self.replace_object(old, new, at).map(|()| ordinal)
            }
            None => Ok(self.transaction.create(self.caller.tenant, new, at)?.ordinal),
        }
    }

    /// An existing object that has the status which the call asks for.
    pub fn object_in(&self, area: &Area, id: &str) -> Result<Stored<Object>> {
        let stored = self.object(&area.collection, id)?;
        if stored.value.is_active(self.now()) == area.archived {
            return Err(Missing::Object { id: id.to_owned() }.into());
        }
        area.enforce(stored.value.effective_subtenant()).map(|()| stored)
    }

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
}

pub fn listed<'a>(caller: &'a Caller, name: &str) -> Result<&'a Listed<Collection>> {
    caller.catalog.collection(caller.tenant, name).ok_or(Missing::Collection.into())
}

pub fn schema(caller: &Caller, area: &Area) -> Result<Arc<Collection>> {
    Ok(Arc::clone(&listed(caller, &area.collection)?.value))
}
