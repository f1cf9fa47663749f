//! Objects and their collections' schemas, as events.

use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};

use crate::domain::collection::{Collection, Schema};
use crate::domain::json::Json;
use crate::domain::object::Object;
use crate::domain::schema::{OWNER_COLLECTION, OWNER_ID, SUBTENANT};
use crate::domain::{Error, Result};
use crate::protocol::event::{Event, EventType, ObjectFields};

pub fn collection_created(collection: &Collection) -> Result<Event> {
    let schema = Schema { kind: collection.kind, properties: collection.properties.clone() };
    Ok(Event {
        collection: Some(collection.name.clone()),
        schema: Some(raw(&schema)?),
        ..Event::new(EventType::CollectionCreated)
    })
}

pub fn object_created(id: String, object: Object, schema: &Collection) -> Result<Event> {
    let mut fields = object.fields.members().unwrap_or_default();
    // A removed property can have left a null behind.
    fields.retain(|name, _| schema.property(name).is_ok());
    let (owner_collection, owner_id) = object.owner.map(|it| (it.collection, it.id)).unzip();
    let built_ins =
        [(SUBTENANT, object.subtenant), (OWNER_COLLECTION, owner_collection), (OWNER_ID, owner_id)];
    fields.extend(
        built_ins
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), Json::new(&json!(value?))))),
    );
    Ok(Event {
        id: Some(id),
        occurred_at: Some(object.created_at),
        collection: Some(object.collection),
        object_id: Some(object.id),
        fields: Some(raw(&fields)?),
        object: object.expires_at.map(|at| ObjectFields { expires_at: Some(Some(at)) }),
        ..Event::new(EventType::ObjectCreated)
    })
}

fn raw(value: &impl serde::Serialize) -> Result<Box<RawValue>> {
    to_raw_value(value).map_err(Error::internal)
}
