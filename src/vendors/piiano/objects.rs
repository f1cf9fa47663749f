//! Objects.

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::request::{ARCHIVED, DataRequest, SHOW_BUILT_INS};
use super::store;
use super::store::{ObjectPage, Props};
use crate::access::Capability;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::params::bounded;
use crate::api::http::reply::{empty, json};
use crate::budget;
use crate::domain::json::{self, Json};
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::object::Fields;
use crate::domain::{Error, Result};
use crate::query::Query;
use crate::vault::Reader;

pub const WRITER: &[Capability] = &[Capability::DataWriter];
const UNSAFE: &str = "unsafe";
pub const READ_OPTIONS: &[&str] = &[ARCHIVED, UNSAFE, SHOW_BUILT_INS];
pub const PAGE_SIZE_DEFAULT: usize = 100;

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "ObjectSearch"))]
#[serde(deny_unknown_fields)]
pub struct Search {
    #[serde(rename = "match")]
    #[cfg_attr(test, schemars(with = "Fields"))]
    wanted: Box<RawValue>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ObjectId {
    id: Option<String>,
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
    let (objects, expiry) = (vec![packed(call.text())?], request.expiry()?);
    let mut ids =
        store::add_objects(call.vault(), &request.caller, request.area, objects, expiry).await?;
    json(&ObjectId { id: ids.pop() })
}

pub async fn get(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::DataReader], READ_OPTIONS)?;
    let reader = call.vault().reader(&request.caller);
    json(&store::object(&reader, &request.area, call.path("id"), &props(&request)?)?)
}

pub async fn list(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::DataReader], READ_OPTIONS)?;
    let reader = call.vault().reader(&request.caller);
    let query = match request.params.get("ids") {
        Some(_) => {
            store::objects_named(&reader, &request.area, &request.list("ids"), &props(&request)?)?
        }
        None => Query::ALL,
    };
    page(&reader, &request, query)
}

pub async fn search(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::DataSearcher], READ_OPTIONS)?;
    let (Search { wanted }, reader) = (call.json()?, call.vault().reader(&request.caller));
    let wanted = packed(wanted.get().as_bytes()).map_err(|error| error.under("match"))?;
    let query =
        store::objects_matching(&reader, &request.area, wanted.members().unwrap_or_default())?;
    page(&reader, &request, query)
}

pub async fn update(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    let changes = vec![(call.path("id").to_owned(), packed(call.text())?)];
    let expiry = request.expiry()?;
    store::update_objects(call.vault(), &request.caller, request.area, changes, expiry).await?;
    empty(StatusCode::OK)
}

pub async fn delete(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, WRITER, &[ARCHIVED])?;
    store::delete_objects(
        call.vault(),
        &request.caller,
        request.area,
        vec![call.path("id").to_owned()],
    )
    .await?;
    empty(StatusCode::OK)
}

fn page(reader: &Reader<'_>, request: &DataRequest, query: Query) -> Result<Response> {
    let given = request.params.number("page_size")?;
    let size = bounded("page_size", given, PAGE_SIZE_DEFAULT, 1..=PAGE_TOKENS_MAX)?;
    let after = reader.open_place("cursor", request.params.get("cursor"))?;
    let mut objects = Listing::new();
    let ObjectPage { size, remaining, next } =
        store::objects(reader, &request.area, query, &props(request)?, (after, size), |it| {
            objects.push(&it)
        })?;
    let cursor = reader.seal_place(next)?.unwrap_or_default();
    objects.reply(&Objects {
        results: Vec::new(),
        paging: Paging { size, remaining_count: remaining, cursor },
    })
}

/// Checks that the text is an object, and gives it in the form in which it is stored.
pub fn packed(text: &[u8]) -> Result<Json> {
    let fields = json::parse::<Fields>(text)?.into();
    let packed = Json::exact(&fields, &[str::from_utf8(text).map_err(Error::internal)?])?;
    budget::hold(packed.text().len())?;
    Ok(packed)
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
