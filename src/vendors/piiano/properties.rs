//! The properties of a collection.

use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;

use super::collections::Times;
use super::request::{SHOW_BUILT_INS, options};
use super::store;
use crate::api::http::call::Call;
use crate::api::http::reply::{empty, json};
use crate::domain::collection::{Collection, Property};
use crate::domain::schema::{BUILT_INS, built_in_properties};
use crate::domain::{Error, Result};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PropertyView<'a> {
    #[serde(flatten)]
    property: &'a Property,
    is_encrypted: bool,
    is_builtin: bool,
    #[serde(flatten)]
    times: Times,
}

pub async fn list(call: Call) -> Result<Response> {
    let collection = store::collection(call.vault(), &call.caller, call.path("collection"))?;
    let shows_built_ins = !options(&call.params(), &[SHOW_BUILT_INS])?.is_empty();
    let built_ins = built_in_properties();
    let all = built_ins.iter().filter(|_| shows_built_ins).chain(&collection.properties);
    json(&all.map(|property| view(&collection, property)).collect::<Vec<_>>())
}

pub async fn get(call: Call) -> Result<Response> {
    let collection = store::collection(call.vault(), &call.caller, call.path("collection"))?;
    let (name, built_ins) = (call.path("property"), built_in_properties());
    let built_in = built_ins.iter().find(|property| property.name == name);
    json(&view(&collection, built_in.map_or_else(|| collection.property(name), Ok)?))
}

pub async fn add(call: Call) -> Result<Response> {
    let name = call.path("property");
    let request = call.json().and_then(|property: Property| match property.name == name {
        true => Ok(property),
        false => Err(Error::invalid("name", "must be the name in the path")),
    });
    let collection = call.path("collection").to_owned();
    let collection = store::add_property(call.vault(), &call.caller, collection, request).await?;
    json(&view(&collection, collection.property(name)?))
}

pub async fn delete(call: Call) -> Result<Response> {
    let [collection, name] = ["collection", "property"].map(|part| call.path(part).to_owned());
    store::remove_property(call.vault(), &call.caller, collection, name).await?;
    empty(StatusCode::OK)
}

pub fn view<'a>(collection: &Collection, property: &'a Property) -> PropertyView<'a> {
    let added_at = collection.added.property_times.get(&property.name);
    let time = *added_at.unwrap_or(&collection.created_at);
    PropertyView {
        property,
        is_encrypted: true,
        is_builtin: BUILT_INS.contains(&property.name.as_str()),
        times: Times { creation_time: time, modification_time: time },
    }
}
