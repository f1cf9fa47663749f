//! Collections and their schemas.

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};

use super::properties::{self, PropertyView};
use super::store;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::reply::{empty, json};
use crate::domain::collection::{Collection, CollectionKind, Property};
use crate::domain::{Error, Result, Timestamp};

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

#[derive(Clone, Copy, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Times {
    pub creation_time: Timestamp,
    pub modification_time: Timestamp,
}

pub async fn list(call: Call) -> Result<Response> {
    check_format(&call)?;
    let collections = store::collections(call.vault(), &call.caller)?;
    let mut views = Listing::new();
    collections.iter().try_for_each(|collection| views.push(&view(collection)).map(drop))?;
    views.bare_reply()
}

pub async fn get(call: Call) -> Result<Response> {
    check_format(&call)?;
    json(&view(&*store::collection(call.vault(), &call.caller, call.path("collection"))?))
}

pub async fn create(call: Call) -> Result<Response> {
    check_format(&call)?;
    let created_at = call.vault().now();
    let request = call.json().map(|NewCollection { name, kind, properties }| Collection {
        name,
        kind,
        properties,
        created_at,
        added: Default::default(),
    });
    json(&view(&store::create_collection(call.vault(), &call.caller, request).await?))
}

pub async fn delete(call: Call) -> Result<Response> {
    check_format(&call)?;
    store::delete_collection(call.vault(), &call.caller, call.path("collection").to_owned())
        .await?;
    empty(StatusCode::OK)
}

/// The vendor also has a schema language of its own.
fn check_format(call: &Call) -> Result<()> {
    match call.params().get("format") {
        None | Some("json") => Ok(()),
        Some(_) => Err(Error::invalid("format", "can only be json")),
    }
}

fn view(collection: &Collection) -> CollectionView<'_> {
    let modification_time = collection.added.modified_at.unwrap_or(collection.created_at);
    let times = Times { creation_time: collection.created_at, modification_time };
    let properties = collection.properties.iter().map(|it| properties::view(collection, it));
    CollectionView {
        name: &collection.name,
        kind: collection.kind,
        properties: properties.collect(),
        times,
    }
}
