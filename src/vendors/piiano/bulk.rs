//! Writing several objects in one call. It changes all of them or none.

use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::objects::{WRITER, packed};
use super::request::{ARCHIVED, DataRequest};
use super::store;
use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::Result;
use crate::domain::json::{self, Json};
use crate::domain::schema::ID;

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct NamedObject {
    id: String,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct BulkResults {
    ok: bool,
    results: Vec<BulkResult>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct BulkResult {
    ok: bool,
    id: String,
}

pub async fn add(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[])?;
    let objects = call.json_items(|fields: Box<RawValue>| packed(fields.get().as_bytes()))?;
    let expiry = request.expiry()?;
    reply(store::add_objects(call.vault(), &request.caller, request.area, objects, expiry).await?)
}

pub async fn update(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    let (changes, expiry) =
        (call.json_items(|item: Box<RawValue>| change(&item))?, request.expiry()?);
    let ids = changes.iter().map(|(id, _)| id.clone()).collect();
    store::update_objects(call.vault(), &request.caller, request.area, changes, expiry).await?;
    reply(ids)
}

pub async fn delete(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    let ids = call.json_items(|NamedObject { id }| Ok(id))?;
    store::delete_objects(call.vault(), &request.caller, request.area, ids.clone()).await?;
    reply(ids)
}

/// An object's id, and its other fields.
fn change(item: &RawValue) -> Result<(String, Json)> {
    let fields = packed(item.get().as_bytes())?;
    let NamedObject { id } = json::parse_outline(fields.text().as_bytes())?;
    let mut others = fields.members().unwrap_or_default();
    others.remove(ID);
    Ok((id, Json::object(&others)))
}

fn reply(ids: Vec<String>) -> Result<Response> {
    let results = ids.into_iter().map(|id| BulkResult { ok: true, id });
    json(&BulkResults { ok: true, results: results.collect() })
}
