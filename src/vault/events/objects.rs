//! The events of objects and collections.

use serde_json::value::RawValue;

use super::check::Checked;
use super::repeats::Likeness;
use crate::access::{Caller, Capability, Operation};
use crate::domain::application::Permission;
use crate::domain::collection::{Collection, Schema};
use crate::domain::json::{self, Json};
use crate::domain::limits::LABEL_CHARS_MAX;
use crate::domain::object::Object;
use crate::domain::schema::ID;
use crate::domain::text::check_length;
use crate::domain::{Error, Ordinal, Result, Timestamp};
use crate::protocol::event::{Event, ObjectFields};
use crate::vault::Edit;

/// Its fields are as they were sent, with the built-in ones among them.
pub fn object_of(event: &Event, at: Timestamp) -> Result<Object> {
    let (collection, id) = (text(&event.collection), text(&event.object_id));
    check_length("object_id", id, LABEL_CHARS_MAX)?;
    let fields = event.fields.as_deref().map_or_else(Json::null, Json::from);
    match fields.members() {
        None => Err(Error::invalid("fields", "must be an object")),
        Some(members) if members.contains_key(ID) => {
            Err(Error::invalid("fields.id", "belongs in object_id"))
        }
        Some(_) => {
            let expires_at = event.object.as_ref().and_then(|object| object.expires_at?);
            Ok(Object { fields, expires_at, ..Object::empty(collection, id, at) })
        }
    }
}

pub fn collection_of(event: &Event, at: Timestamp) -> Result<Collection> {
    if event.id.is_some() {
        return Err(Error::invalid(
            "id",
            "does not belong in this type of event, whose repeat changes nothing",
        ));
    }
    let Schema { kind, properties } =
        json::parse(event.schema.as_deref().map_or("", RawValue::get).as_bytes())
            .map_err(|it| it.under("schema"))?;
    let collection =
        Collection { kind, properties, ..Collection::without_schema(text(&event.collection), at) };
    collection.check().map(|()| collection)
}

impl Edit<'_, '_> {
    pub fn create_object(&mut self, sent: &Object) -> Result<Ordinal> {
        let caller = &self.object_writer()?;
        Edit { transaction: self.transaction, caller, misses: self.misses }.adopt_object(sent)
    }

    /// An object has no salt for a hash of its content, so the object itself is compared.
    pub fn compare_object(&self, sent: &Object, ordinal: Ordinal) -> Result<Likeness> {
        let caller = self.object_writer()?;
        let Some(stored) = self.transaction.get::<Object>(ordinal)? else {
            return Ok(Likeness::SameOutline);
        };
        let (mut fields, values) =
            (sent.fields.members().unwrap_or_default(), stored.value.values());
        caller
            .catalog
            .collection(caller.tenant, &sent.collection)
            .iter()
            .for_each(|it| _ = it.value.normalize(&mut fields));
        let is_held = |(name, sent): (&String, &Json)| {
            values.get(name).is_some_and(|it| it.comparable() == sent.comparable())
        };
        Ok(Likeness::Compared { is_same: fields.iter().all(is_held) })
    }

    /// Says whether that changed anything.
    pub fn provide_collection(&mut self, sent: &Collection) -> Result<bool> {
        let caller = &self
            .caller
            .refreshed(self.transaction.catalog())?
            .managing(Capability::CollectionsWriter)?;
        let has_all = |old: &Collection| {
            sent.properties.iter().all(|it| {
                old.property(&it.name).is_ok_and(|old| old.data_type_name == it.data_type_name)
            })
        };
        if caller
            .catalog
            .collection(caller.tenant, &sent.name)
            .is_some_and(|old| has_all(&old.value))
        {
            return Ok(false);
        }
        let mut edit = Edit { transaction: self.transaction, caller, misses: self.misses };
        edit.create_collection(sent.clone(), "collection").map(|_| true)
    }

    pub fn change_object(
        &mut self,
        event: &Checked,
        collection: &str,
        id: &str,
        patch: Option<&ObjectFields>,
    ) -> Result<Ordinal> {
        self.caller.require_everywhere(event.permission)?;
        let operation = if patch.is_some() { Operation::Write } else { Operation::Delete };
        self.caller.check_objects_not_denied(operation, collection)?;
        let old = self.object(collection, id)?;
        let (ordinal, at) = (old.ordinal, event.time(self.now()));
        match patch {
            Some(patch) => {
                let expires_at = patch.expires_at.unwrap_or(old.value.expires_at);
                let new = Object { expires_at, modified_at: at, ..old.value.clone() };
                self.replace_object(old, new, at)?;
            }
            None => self.delete_object(old, at)?,
        }
        Ok(ordinal)
    }

    /// It must be able to read objects too, since a repeat is told by their values.
    /// Its catalog has the collections of earlier events in this commit.
    fn object_writer(&self) -> Result<Caller> {
        let caller = self.caller.refreshed(self.transaction.catalog())?;
        caller.managing(Capability::DataReader)?.require_objects(Permission::TokenRead)?;
        caller.managing(Capability::DataWriter)
    }
}

fn text(field: &Option<String>) -> &str {
    field.as_deref().unwrap_or_default()
}
