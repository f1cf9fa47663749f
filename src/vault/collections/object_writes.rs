//! Creating, changing and deleting objects.

use std::time::Duration;

use super::assign::built_in;
use super::policy::check_properties_policy;
use super::{Expiry, schema};
use crate::access::{Caller, Operation};
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::object::{Fields, Object, fields_of};
use crate::domain::schema::ID;
use crate::domain::selector::Area;
use crate::domain::text::check_count;
use crate::domain::{Error, Missing, Result};
use crate::index::Stored;
use crate::vault::{Edit, Vault};

impl Vault {
    /// All or none. Gives their ids.
    pub async fn add_objects(
        &self,
        caller: &Caller,
        area: Area,
        objects: Vec<Json>,
        expiry: Expiry,
    ) -> Result<Vec<String>> {
        if expiry == Expiry::After(Duration::ZERO) {
            return Err(Error::invalid("expiration_secs", "cannot be 0 for a new object"));
        }
        check_count("", objects.len(), EVENTS_MAX)?;
        self.write(caller, move |edit| {
            schema(edit.caller, &area)?;
            let add = |fields: &Json| {
                let fields = fields_of(fields);
                check_properties_policy(edit.caller, Operation::Write, &area, fields.keys())?;
                edit.add_object(&area, fields, expiry).map(|object| object.id)
            };
            objects.iter().map(add).collect()
        })
        .await
    }

    pub async fn update_object(
        &self,
        caller: &Caller,
        area: Area,
        id: String,
        changes: Json,
        expiry: Expiry,
    ) -> Result<()> {
        self.write(caller, move |edit| {
            let (schema, now) = (schema(edit.caller, &area)?, edit.now());
            edit.caller.require_objects(Permission::TokenUpdate)?;
            let changes = fields_of(&changes);
            // A new expiry archives or restores every property.
            let all = schema
                .properties
                .iter()
                .map(|property| &property.name)
                .filter(|_| expiry != Expiry::Unstated);
            check_properties_policy(
                edit.caller,
                Operation::Write,
                &area,
                changes.keys().chain(all),
            )?;
            let old = edit.object_in(&area, &id)?;
            let is_fixed = |name: &&String| {
                *name == ID || schema.property(name).is_ok_and(|property| property.is_readonly)
            };
            if let Some(name) = changes.keys().find(is_fixed) {
                return Err(Error::invalid(name, "cannot change"));
            }
            let mut new = Object {
                modified_at: now,
                expires_at: expiry.or(old.value.expires_at, now),
                ..old.value.clone()
            };
            edit.assign(&area, &schema, &mut new, changes)?;
            edit.replace_object(old, new, now)
        })
        .await
    }

    pub async fn delete_object(&self, caller: &Caller, area: Area, id: String) -> Result<()> {
        self.write(caller, move |edit| {
            let schema = schema(edit.caller, &area)?;
            edit.caller.require_objects(Permission::TokenDelete)?;
            check_properties_policy(
                edit.caller,
                Operation::Delete,
                &area,
                schema.properties.iter().map(|property| &property.name),
            )?;
            edit.delete_object(edit.object_in(&area, &id)?, edit.now())
        })
        .await
    }
}

impl Edit<'_, '_> {
    pub(super) fn add_object(
        &mut self,
        area: &Area,
        fields: Fields,
        expiry: Expiry,
    ) -> Result<Object> {
        let (schema, now) = (schema(self.caller, area)?, self.now());
        self.caller.require_objects(Permission::TokenCreate)?;
        let id = match built_in(fields.get(ID), ID)?.flatten() {
            Some(id) => id.parse().map_err(|_| Error::invalid(ID, "must be a UUID"))?,
            None => uuid::Uuid::new_v4(),
        };
        if self.find_object(&area.collection, &id.to_string())?.is_some() {
            return Err(Error::conflict(ID, "is taken by another object"));
        }
        let empty = Object::empty(&area.collection, &id.to_string(), now);
        let mut object =
            Object { expires_at: expiry.or(None, now), subtenant: area.stamp(None), ..empty };
        let is_complete = schema.check_complete(&fields);
        self.assign(area, &schema, &mut object, fields).and(is_complete)?;
        Ok(self.transaction.create(self.caller.tenant, object, now)?.value)
    }

    /// An existing object that has the status which the call asks for.
    pub(super) fn object_in(&self, area: &Area, id: &str) -> Result<Stored<Object>> {
        let stored = self.object(&area.collection, id)?;
        if stored.value.is_active(self.now()) == area.archived {
            return Err(Missing::Object { id: id.to_owned() }.into());
        }
        area.enforce(stored.value.effective_subtenant()).map(|()| stored)
    }
}
