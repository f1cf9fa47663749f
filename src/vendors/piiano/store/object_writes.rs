//! Creating, changing and deleting objects.

use std::time::Duration;

use super::Expiry;
use crate::access::{Caller, Operation};
use crate::domain::application::Permission;
use crate::domain::json::{Json, Members};
use crate::domain::limits::EVENTS_MAX;
use crate::domain::object::Object;
use crate::domain::schema::ID;
use crate::domain::selector::Area;
use crate::domain::text::check_count;
use crate::domain::token::stays_archived;
use crate::domain::{Error, Ordinal, Result};
use crate::index::Stored;
use crate::vault::{Edit, Vault, built_in, check_properties_policy, schema};

/// All or none. Gives their ids.
pub async fn add_objects(
    vault: &Vault,
    caller: &Caller,
    area: Area,
    objects: Vec<Json>,
    expiry: Expiry,
) -> Result<Vec<String>> {
    if expiry == Expiry::After(Duration::ZERO) {
        return Err(Error::invalid("expiration_secs", "cannot be 0 for a new object"));
    }
    check_count("", objects.len(), EVENTS_MAX)?;
    vault
        .write(caller, move |edit| {
            schema(edit.caller, &area)?;
            let add = |fields: &Json| {
                let fields = fields.members().unwrap_or_default();
                check_properties_policy(edit.caller, Operation::Write, &area, fields.keys())?;
                add_object(edit, &area, fields, expiry).map(|object| object.id)
            };
            objects.iter().map(add).collect()
        })
        .await
}

/// All or none. Each change is an object's id and its new values.
pub async fn update_objects(
    vault: &Vault,
    caller: &Caller,
    area: Area,
    changes: Vec<(String, Json)>,
    expiry: Expiry,
) -> Result<()> {
    vault
        .write(caller, move |edit| {
            let schema = schema(edit.caller, &area)?;
            edit.caller.require_objects(Permission::TokenUpdate)?;
            // A new expiry archives or restores every property.
            let all = schema.properties.iter().filter(|_| expiry != Expiry::Unstated);
            for (_, fields) in &changes {
                let fields = fields.members().unwrap_or_default();
                let names = fields.keys().chain(all.clone().map(|property| &property.name));
                check_properties_policy(edit.caller, Operation::Write, &area, names)?;
            }
            let ordinals = ordinals_in(edit, &area, changes.iter().map(|(id, _)| id))?;
            ordinals.into_iter().zip(&changes).try_for_each(|(ordinal, (_, fields))| {
                edit.for_each([ordinal], |edit, old| {
                    update_object(edit, &area, old, fields, expiry)
                })
            })
        })
        .await
}

/// All or none.
pub async fn delete_objects(
    vault: &Vault,
    caller: &Caller,
    area: Area,
    ids: Vec<String>,
) -> Result<()> {
    vault
        .write(caller, move |edit| {
            let schema = schema(edit.caller, &area)?;
            edit.caller.require_objects(Permission::TokenDelete)?;
            check_properties_policy(
                edit.caller,
                Operation::Delete,
                &area,
                schema.properties.iter().map(|property| &property.name),
            )?;
            let ordinals = ordinals_in(edit, &area, &ids)?;
            edit.for_each(ordinals, |edit, object| edit.delete_object(object, edit.now()))
        })
        .await
}

pub(super) fn add_object(
    edit: &mut Edit<'_, '_>,
    area: &Area,
    fields: Members,
    expiry: Expiry,
) -> Result<Object> {
    let (schema, now) = (schema(edit.caller, area)?, edit.now());
    edit.caller.require_objects(Permission::TokenCreate)?;
    let id = match built_in(fields.get(ID), ID)?.flatten() {
        Some(id) => id.parse().map_err(|_| Error::invalid(ID, "must be a UUID"))?,
        None => uuid::Uuid::new_v4(),
    };
    if edit.find_object(&area.collection, &id.to_string())?.is_some() {
        return Err(Error::conflict(ID, "is taken by another object"));
    }
    let empty = Object::empty(&area.collection, &id.to_string(), now);
    let mut object =
        Object { expires_at: expiry.or(None, now), subtenant: area.stamp(None), ..empty };
    let is_complete = schema.check_complete(&fields);
    edit.assign(area, &schema, &mut object, fields).and(is_complete)?;
    Ok(edit.transaction.create(edit.caller.tenant, object, now)?.value)
}

fn update_object(
    edit: &mut Edit<'_, '_>,
    area: &Area,
    old: Stored<Object>,
    changes: &Json,
    expiry: Expiry,
) -> Result<()> {
    let (schema, now) = (schema(edit.caller, area)?, edit.now());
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
    edit.assign(area, &schema, &mut new, changes)?;
    if area.archived && expiry.restores(now) && !new.is_active(now) {
        return Err(stays_archived("expiration_secs"));
    }
    edit.replace_object(old, new, now)
}

/// A call finds all of its objects first, since changing an owner changes those that it owns.
fn ordinals_in<'i>(
    edit: &Edit<'_, '_>,
    area: &Area,
    ids: impl IntoIterator<Item = &'i String>,
) -> Result<Vec<Ordinal>> {
    ids.into_iter().map(|id| Ok(edit.object_in(area, id)?.ordinal)).collect()
}
