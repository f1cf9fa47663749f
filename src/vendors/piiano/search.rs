//! The routes that read tokens.

use std::rc::Rc;

use axum::response::Response;
use serde::Serialize;

use super::request::{ARCHIVED, DataRequest};
use super::store;
use super::store::Selected;
use crate::access::Capability;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::reply::json;
use crate::domain::json::Members;
use crate::domain::selector::Area;
use crate::domain::token::Strategy;
use crate::domain::{Result, Timestamp};

pub const AGGREGATES: &str = "include_aggregated_data";
pub const METADATA: &str = "include_metadata";

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "TokenMetadata"))]
pub struct Entry<'a> {
    token_id: &'a str,
    #[serde(rename = "type")]
    strategy: Strategy,
    scope: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    agg: Option<Aggregate>,
    tokens: Vec<RecordEntry<'a>>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct Aggregate {
    max_effective_expiration_time: Option<Timestamp>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct RecordEntry<'a> {
    creation_time: Timestamp,
    expiration_time: Option<Timestamp>,
    effective_expiration_time: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    object_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    effective_tenant_id: Option<&'a str>,
    tags: Rc<[&'a str]>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Detokenized<'a> {
    token_id: &'a str,
    #[cfg_attr(test, schemars(with = "crate::domain::object::Fields"))]
    fields: Members,
    #[serde(skip_serializing_if = "Option::is_none")]
    metadata: Option<Entry<'a>>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct TokenCounts {
    active: u64,
    archived: u64,
    total: u64,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct TransactionTokens {
    ref_ids: Vec<String>,
}

pub async fn search(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::TokensReader], &[ARCHIVED, AGGREGATES])?;
    let (with_aggregate, mut entries) = (wants_aggregate(&call, &request), Listing::new());
    store::select(
        &call.vault().reader(&request.caller),
        &request.area,
        &call.json()?,
        |selected| entries.push(&entry(&selected, &request.area, with_aggregate)).map(drop),
    )?;
    entries.bare_reply()
}

pub async fn detokenize(call: Call) -> Result<Response> {
    let request =
        DataRequest::read(&call, &[Capability::TokensDetokenizer], &[METADATA, AGGREGATES])?;
    let (with_metadata, with_aggregate) =
        (request.has_option(METADATA), wants_aggregate(&call, &request));
    let (reader, mut items) = (call.vault().reader(&request.caller), Listing::new());
    store::detokenize(
        &reader,
        &request.area,
        &request.selector(),
        &request.list("props"),
        |selected, fields| {
            let metadata = with_metadata.then(|| entry(&selected, &request.area, with_aggregate));
            items
                .push(&Detokenized { token_id: selected.shown.token.id, fields, metadata })
                .map(drop)
        },
    )?;
    items.bare_reply()
}

pub async fn count(call: Call) -> Result<Response> {
    let request = DataRequest::read(&call, &[Capability::TokensReader], &[])?;
    let (active, archived) = store::count(&call.vault().reader(&request.caller), &request.area)?;
    json(&TokenCounts { active, archived, total: active + archived })
}

pub async fn transaction(call: Call) -> Result<Response> {
    let request =
        DataRequest::read(&call, &[Capability::TransactionIdReader, Capability::DataReader], &[])?;
    let ref_ids =
        store::transaction(&call.vault().reader(&request.caller), &request.area, call.path("id"))?;
    json(&TransactionTokens { ref_ids })
}

fn wants_aggregate(call: &Call, request: &DataRequest) -> bool {
    call.service.piiano.always_aggregates || request.has_option(AGGREGATES)
}

fn entry<'a>(selected: &'a Selected, area: &Area, with_aggregate: bool) -> Entry<'a> {
    let token = &selected.shown.token;
    let tags = Rc::from(selected.tags(area));
    let records = selected.records.iter().map(|at| &token.records[*at]).map(|record| RecordEntry {
        creation_time: record.created_at,
        expiration_time: record.expires_at,
        effective_expiration_time: record.expiry(),
        object_id: record.object_id,
        effective_tenant_id: record.subtenant,
        tags: Rc::clone(&tags),
    });
    let agg =
        with_aggregate.then(|| Aggregate { max_effective_expiration_time: selected.expiry(area) });
    Entry {
        token_id: token.id,
        strategy: token.strategy,
        scope: token.scope,
        agg,
        tokens: records.collect(),
    }
}
