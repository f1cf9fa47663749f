//! Users, roles and policies, as TOML.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::api::http::call::Call;
use crate::api::http::reply::{empty, json};
use crate::budget;
use crate::domain::role::ANY;
use crate::domain::{Error, Result, json};
use crate::features::admin;

pub const TOML: &str = "application/toml";
/// Parsed, TOML can take a hundred times its length. This holds several thousand users.
const DOCUMENT_BYTES_MAX: usize = 256 << 10;
/// Each dot and opening bracket can start a table, which takes over a kilobyte.
const TABLES_MAX: usize = 25_000;

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct User {
    name: String,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct UserKey {
    api_key: String,
    api_key_expiry: &'static str,
}

pub async fn get(call: Call) -> Result<Response> {
    budget::require_background()?;
    let document = admin::role_document(&call.reader())?;
    let text = toml::to_string(&document).map_err(Error::internal)?;
    Ok(([(CONTENT_TYPE, TOML)], text).into_response())
}

pub async fn set(call: Call) -> Result<Response> {
    let document = parse(json::without_bom(&call.body)).and_then(|tree| json::convert(&tree));
    call.service.admin.set_role_document(&call.caller, document).await?;
    empty(StatusCode::OK)
}

pub async fn regenerate(call: Call) -> Result<Response> {
    let name = call.json().map(|User { name }| name);
    let api_key = call.service.admin.regenerate_user_key(&call.caller, name).await?;
    json(&UserKey { api_key, api_key_expiry: "9999-12-31T23:59:59Z" })
}

/// By way of JSON, whose errors are already safe to show.
fn parse(body: &[u8]) -> Result<Value> {
    if body.len() > DOCUMENT_BYTES_MAX {
        let limit = DOCUMENT_BYTES_MAX >> 10;
        return Err(Error::TooLarge(format!("the document is over the limit of {limit} KiB")));
    }
    if body.iter().filter(|byte| b".[{".contains(byte)).count() > TABLES_MAX {
        return Err(Error::TooLarge(format!(
            "the document is over the limit of {TABLES_MAX} dots and opening brackets"
        )));
    }
    let mut document: Value = toml::from_slice(body).map_err(|error| {
        let before = body.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        let line = before.split(|byte| *byte == b'\n').count();
        Error::invalid("", format!("not valid TOML at line {line}"))
    })?;
    // A lone "*" stands for the list of it.
    let settings = members(&mut document).flat_map(members).flat_map(members);
    settings.filter(|value| *value == ANY).for_each(|value| *value = json!([ANY]));
    Ok(document)
}

fn members(table: &mut Value) -> impl Iterator<Item = &mut Value> {
    table.as_object_mut().into_iter().flat_map(Map::values_mut)
}
