//! Collections and their schemas.

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};

use super::request::{collection_name, control};
use crate::access::Capability;
use crate::api::http::call::Call;
use crate::api::http::reply::{empty, json};
use crate::domain::collection::{Collection, CollectionKind, Property, check_name};
use crate::domain::{Result, Timestamp};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct NewCollection {
    name: String,
    #[serde(rename = "type")]
    kind: CollectionKind,
    properties: Vec<Property>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CollectionView<'a> {
    name: &'a str,
    #[serde(rename = "type")]
    kind: CollectionKind,
    properties: Vec<PropertyView<'a>>,
    #[serde(flatten)]
    times: Times,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct PropertyView<'a> {
    #[serde(flatten)]
    property: &'a Property,
    is_encrypted: bool,
    is_builtin: bool,
    #[serde(flatten)]
    times: Times,
}

#[derive(Clone, Copy, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Times {
    creation_time: Timestamp,
    modification_time: Timestamp,
}

pub async fn list(call: Call) -> Result<Response> {
    let collections = call.vault().collections(&control(&call, Capability::CollectionsReader)?);
    json(&collections.iter().map(|collection| view(collection)).collect::<Vec<_>>())
}

pub async fn get(call: Call) -> Result<Response> {
    let caller = control(&call, Capability::CollectionsReader)?;
    json(&view(&*call.vault().collection(&caller, &collection_name(&call)?)?))
}

pub async fn create(call: Call) -> Result<Response> {
    let caller = control(&call, Capability::CollectionsWriter)?;
    let NewCollection { name, kind, properties } = call.json()?;
    // The vault checks it too, but the vendor's code for a bad name goes with this field.
    check_name("collection", &name)?;
    let collection = Collection { name, kind, properties, created_at: call.vault().now() };
    json(&view(&call.vault().create_collection(&caller, collection).await?))
}

pub async fn delete(call: Call) -> Result<Response> {
    let caller = control(&call, Capability::CollectionsWriter)?;
    call.vault().delete_collection(&caller, collection_name(&call)?).await?;
    empty(StatusCode::OK)
}

fn view(collection: &Collection) -> CollectionView<'_> {
    let times =
        Times { creation_time: collection.created_at, modification_time: collection.created_at };
    let properties = collection.properties.iter().map(|property| PropertyView {
        property,
        is_encrypted: true,
        is_builtin: false,
        times,
    });
    CollectionView {
        name: &collection.name,
        kind: collection.kind,
        properties: properties.collect(),
        times,
    }
}
