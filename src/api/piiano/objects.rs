//! Objects.

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};

use super::request::{ARCHIVED, DataRequest};
use crate::access::Capability;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::params::bounded;
use crate::api::http::reply::{empty, json};
use crate::domain::json::{self, Json};
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::object::Fields;
use crate::domain::{Error, Result};
use crate::query::{Field, Query};
use crate::vault::{ObjectPage, Props, Reader};

const WRITER: &[Capability] = &[Capability::DataWriter];
const UNSAFE: &str = "unsafe";
const SHOW_BUILT_INS: &str = "show_builtins";
pub const READ_OPTIONS: &[&str] = &[ARCHIVED, UNSAFE, SHOW_BUILT_INS];
pub const PAGE_SIZE_DEFAULT: usize = 100;

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "ObjectSearch"))]
#[serde(deny_unknown_fields)]
pub struct Search {
    #[serde(rename = "match")]
    wanted: Fields,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ObjectId {
    id: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct AddedObjects {
    ok: bool,
    results: Vec<AddedObject>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct AddedObject {
    ok: bool,
    id: String,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Objects {
    results: Vec<Fields>,
    paging: Paging,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Paging {
    size: usize,
    remaining_count: u64,
    /// Empty on the last page.
    cursor: String,
}

pub async fn add(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[])?;
    json(&ObjectId {
        id: store(&call, request, vec![packed(json::parse(call.text())?)?]).await?.pop(),
    })
}

pub async fn add_many(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[])?;
    let ids = store(&call, request, call.json_items(packed)?).await?;
    let results = ids.into_iter().map(|id| AddedObject { ok: true, id });
    json(&AddedObjects { ok: true, results: results.collect() })
}

pub async fn get(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::DataReader], READ_OPTIONS)?;
    let reader = call.vault().reader(&request.caller);
    json(&reader.object(&request.area, call.path("id"), &props(&request)?)?)
}

pub async fn list(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::DataReader], READ_OPTIONS)?;
    let query = request
        .params
        .get("ids")
        .map_or(Query::ALL, |_| Query::any_of(Field::Id, request.list("ids")));
    page(&call.vault().reader(&request.caller), &request, query)
}

pub async fn search(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::DataSearcher], READ_OPTIONS)?;
    let (Search { wanted }, reader) = (call.json()?, call.vault().reader(&request.caller));
    page(&reader, &request, reader.objects_matching(&request.area, &wanted)?)
}

pub async fn update(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    let (changes, expiry) = (packed(json::parse(call.text())?)?, request.expiry()?);
    call.vault()
        .update_object(&request.caller, request.area, call.path("id").to_owned(), changes, expiry)
        .await?;
    empty(StatusCode::OK)
}

pub async fn delete(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    call.vault().delete_object(&request.caller, request.area, call.path("id").to_owned()).await?;
    empty(StatusCode::OK)
}

async fn store(call: &Call, request: DataRequest, objects: Vec<Json>) -> Result<Vec<String>> {
    let expiry = request.expiry()?;
    call.vault().add_objects(&request.caller, request.area, objects, expiry).await
}

fn page(reader: &Reader<'_>, request: &DataRequest, query: Query) -> Result<Response> {
    let given = request.params.number("page_size")?;
    let size = bounded("page_size", given, PAGE_SIZE_DEFAULT, 1..=PAGE_TOKENS_MAX)?;
    let after = reader.open_place("cursor", request.params.get("cursor"))?;
    let mut objects = Listing::new();
    let ObjectPage { size, remaining, next } =
        reader.objects(&request.area, query, &props(request)?, (after, size), |it| {
            objects.push(&it)
        })?;
    let cursor = reader.seal_place(next)?.unwrap_or_default();
    objects.reply(&Objects {
        results: Vec::new(),
        paging: Paging { size, remaining_count: remaining, cursor },
    })
}

/// As text, in which they wait for the writer.
pub fn packed(fields: Fields) -> Result<Json> {
    Json::of(&fields)
}

fn props(request: &DataRequest) -> Result<Props> {
    let (names, with_built_ins) = (request.list("props"), request.has_option(SHOW_BUILT_INS));
    match (names.is_empty(), request.has_option(UNSAFE)) {
        (true, true) => Ok(Props::All { with_built_ins }),
        (false, false) if !with_built_ins => Ok(Props::Named(names)),
        _ => Err(Error::invalid(
            "props",
            "is required without the option unsafe, and refused with it; show_builtins needs unsafe",
        )),
    }
}
