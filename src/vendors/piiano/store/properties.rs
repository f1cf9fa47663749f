//! Adding properties to a collection, and removing them.

use crate::access::{Caller, Capability, Operation};
use crate::domain::application::Permission;
use crate::domain::collection::{Collection, Property, check_name};
use crate::domain::json::{Json, Members};
use crate::domain::object::Object;
use crate::domain::{Change, Denial, EntityKind, Error, Missing, Ordinals, Result, Token};
use crate::index::{Clear, Stored, Term};
use crate::vault::{Edit, Vault, listed};

/// Gives the collection as it then is.
pub async fn add_property(
    vault: &Vault,
    caller: &Caller,
    collection: String,
    request: Result<Property>,
) -> Result<Collection> {
    let (caller, property) = (&caller.managing(Capability::CollectionsWriter)?, request?);
    vault.write(caller, move |edit| decide_add_property(edit, &collection, &property)).await
}

/// Its values go from all objects. Tokens keep their copies.
pub async fn remove_property(
    vault: &Vault,
    caller: &Caller,
    collection: String,
    name: String,
) -> Result<()> {
    let caller = &caller.managing(Capability::CollectionsWriter)?;
    vault.write(caller, move |edit| decide_remove_property(edit, &collection, &name)).await
}

fn decide_add_property(
    edit: &mut Edit<'_, '_>,
    collection: &str,
    property: &Property,
) -> Result<Collection> {
    let (mut stored, now) = (stored_collection(edit, collection)?, edit.now());
    stored.value.add_property(property.clone(), now)?;
    if !property.is_nullable && !members(edit, collection, EntityKind::Object)?.is_empty() {
        return Err(Error::invalid("is_nullable", "must be true, as the collection has objects"));
    }
    if edit.caller.is_allowed_by_type(collection, property)
        && is_in_a_token(edit, collection, &property.name)?
    {
        return Err(Denial::ShowsMore.into());
    }
    Ok(edit.transaction.put(stored, Change::Updated, now)?.value)
}

fn decide_remove_property(edit: &mut Edit<'_, '_>, collection: &str, name: &str) -> Result<()> {
    let (mut stored, now) = (stored_collection(edit, collection)?, edit.now());
    edit.caller.require_everywhere(Permission::TokenDelete)?;
    edit.caller.check_objects_not_denied(Operation::Delete, collection)?;
    let property = stored.value.remove_property(name, now)?;
    if edit.caller.is_anyone_denied_by_type(collection, &property)
        && is_in_a_token(edit, collection, name)?
    {
        return Err(Error::conflict(
            "property",
            "has values in tokens, which a policy denies by its type; delete those tokens first",
        ));
    }
    let objects = members(edit, collection, EntityKind::Object)?;
    edit.for_each(objects, |edit, mut object: Stored<Object>| {
        let mut values = object.value.fields.members().unwrap_or_default();
        // A null can stay, so that values too many for one commit can be cleared beforehand.
        if !has_value(&values, name) {
            return Ok(());
        }
        values.remove(name);
        (object.value.fields, object.value.modified_at) = (Json::object(&values), now);
        edit.transaction.put(object, Change::Updated, now).map(drop)
    })?;
    edit.transaction.put(stored, Change::Updated, now).map(drop)
}

fn is_in_a_token(edit: &Edit<'_, '_>, collection: &str, name: &str) -> Result<bool> {
    for ordinal in members(edit, collection, EntityKind::Token)? {
        let token = edit.transaction.get::<Token>(ordinal)?;
        if token.is_some_and(|token| has_value(&token.value.properties(), name)) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) fn stored_collection(edit: &Edit<'_, '_>, name: &str) -> Result<Stored<Collection>> {
    check_name("collection", name)?;
    edit.transaction.get(listed(edit.caller, name)?.ordinal)?.ok_or(Missing::Collection.into())
}

/// A collection's tokens or objects, active or not.
pub(super) fn members(edit: &Edit<'_, '_>, collection: &str, kind: EntityKind) -> Result<Ordinals> {
    let tenant = edit.caller.tenant;
    let terms = [Term::clear(tenant, Clear::Collection, collection), Term::kind(tenant, kind)];
    edit.transaction.with_terms(&terms)
}

fn has_value(values: &Members, name: &str) -> bool {
    values.get(name).is_some_and(|value| *value != Json::null())
}
