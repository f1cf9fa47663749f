//! Creating, changing and deleting objects.

use std::time::Duration;

use super::assign::built_in;
use super::policy::check_properties_policy;
use super::{Expiry, schema};
use crate::access::{Caller, Operation};
use crate::domain::application::Permission;
use crate::domain::collection::check_name;
use crate::domain::json::{Json, Members};
use crate::domain::limits::{EVENTS_MAX, LABEL_CHARS_MAX};
use crate::domain::object::Object;
use crate::domain::schema::{ID, OWNER_COLLECTION, OWNER_ID};
use crate::domain::selector::Area;
use crate::domain::text::{check_count, check_length};
use crate::domain::token::stays_archived;
use crate::domain::{Error, Missing, Ordinal, Result};
use crate::index::Stored;
use crate::vault::tokens::ObjectLink;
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
                let fields = fields.members().unwrap_or_default();
                check_properties_policy(edit.caller, Operation::Write, &area, fields.keys())?;
                edit.add_object(&area, fields, expiry).map(|object| object.id)
            };
            objects.iter().map(add).collect()
        })
        .await
    }

    /// All or none. Each change is an object's id and its new values.
    pub async fn update_objects(
        &self,
        caller: &Caller,
        area: Area,
        changes: Vec<(String, Json)>,
        expiry: Expiry,
    ) -> Result<()> {
        self.write(caller, move |edit| {
            let schema = schema(edit.caller, &area)?;
            edit.caller.require_objects(Permission::TokenUpdate)?;
            // A new expiry archives or restores every property.
            let all = schema.properties.iter().filter(|_| expiry != Expiry::Unstated);
            for (_, fields) in &changes {
                let fields = fields.members().unwrap_or_default();
                let names = fields.keys().chain(all.clone().map(|property| &property.name));
                check_properties_policy(edit.caller, Operation::Write, &area, names)?;
            }
            let ordinals = edit.ordinals_in(&area, changes.iter().map(|(id, _)| id))?;
            ordinals.into_iter().zip(&changes).try_for_each(|(ordinal, (_, fields))| {
                edit.for_each([ordinal], |edit, old| edit.update_object(&area, old, fields, expiry))
            })
        })
        .await
    }

    /// All or none.
    pub async fn delete_objects(
        &self,
        caller: &Caller,
        area: Area,
        ids: Vec<String>,
    ) -> Result<()> {
        self.write(caller, move |edit| {
            let schema = schema(edit.caller, &area)?;
            edit.caller.require_objects(Permission::TokenDelete)?;
            check_properties_policy(
                edit.caller,
                Operation::Delete,
                &area,
                schema.properties.iter().map(|property| &property.name),
            )?;
            let ordinals = edit.ordinals_in(&area, &ids)?;
            edit.for_each(ordinals, |edit, object| edit.delete_object(object, edit.now()))
        })
        .await
    }
}

impl Edit<'_, '_> {
    pub(super) fn add_object(
        &mut self,
        area: &Area,
        fields: Members,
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

    fn update_object(
        &mut self,
        area: &Area,
        old: Stored<Object>,
        changes: &Json,
        expiry: Expiry,
    ) -> Result<()> {
        let (schema, now) = (schema(self.caller, area)?, self.now());
        let changes = changes.members().unwrap_or_default();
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
        self.assign(area, &schema, &mut new, changes)?;
        if area.archived && expiry.restores(now) && !new.is_active(now) {
            return Err(stays_archived("expiration_secs"));
        }
        self.replace_object(old, new, now)
    }

    /// A call finds all of its objects first, since changing an owner changes those that it owns.
    fn ordinals_in<'i>(
        &self,
        area: &Area,
        ids: impl IntoIterator<Item = &'i String>,
    ) -> Result<Vec<Ordinal>> {
        ids.into_iter().map(|id| Ok(self.object_in(area, id)?.ordinal)).collect()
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
