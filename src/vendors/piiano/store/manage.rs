//! Listing, creating and deleting collections.

use std::sync::Arc;

use super::properties::{members, stored_collection};
use crate::access::{Caller, Capability, Operation};
use crate::domain::application::Permission;
use crate::domain::collection::{Collection, check_name};
use crate::domain::schema::BUILT_INS;
use crate::domain::{Change, EntityKind, Result};
use crate::vault::{Edit, Vault, listed};

pub fn collections(_vault: &Vault, caller: &Caller) -> Result<Vec<Arc<Collection>>> {
    caller.managing(Capability::CollectionsReader)?;
    let all = caller.catalog.collections(caller.tenant);
    Ok(all.map(|listed| Arc::clone(&listed.value)).collect())
}

pub fn collection(_vault: &Vault, caller: &Caller, name: &str) -> Result<Arc<Collection>> {
    caller.managing(Capability::CollectionsReader)?;
    check_name("collection", name)?;
    Ok(Arc::clone(&listed(caller, name)?.value))
}

/// It may give a schema to a collection that exists only because a token named it.
pub async fn create_collection(
    vault: &Vault,
    caller: &Caller,
    request: Result<Collection>,
) -> Result<Collection> {
    let (caller, mut collection) = (&caller.managing(Capability::CollectionsWriter)?, request?);
    // A schema that was read from a vault may list the built-ins, which every collection has.
    collection.properties.retain(|property| !BUILT_INS.contains(&property.name.as_str()));
    collection.check()?;
    vault.write(caller, move |edit| edit.create_collection(collection.clone(), "name")).await
}

/// Its objects and records go with it.
pub async fn delete_collection(vault: &Vault, caller: &Caller, name: String) -> Result<()> {
    let caller = &caller.managing(Capability::CollectionsWriter)?;
    vault.write(caller, move |edit| decide_delete_collection(edit, &name)).await
}

fn decide_delete_collection(edit: &mut Edit<'_, '_>, name: &str) -> Result<()> {
    let (collection, now) = (stored_collection(edit, name)?, edit.now());
    edit.caller.require_everywhere(Permission::TokenDelete)?;
    edit.caller.check_objects_not_denied(Operation::Delete, name)?;
    edit.for_each(members(edit, name, EntityKind::Token)?, |edit, token| {
        edit.drop_records(token, |record| record.collection == name, Change::Updated, now)
    })?;
    let objects = members(edit, name, EntityKind::Object)?;
    edit.for_each(objects, |edit, object| edit.delete_object(object, now))?;
    edit.transaction.delete(collection, now)
}
