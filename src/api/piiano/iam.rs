//! Users, roles and policies, as TOML.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::request::control;
use crate::access::Capability;
use crate::api::call::{Call, empty, json};
use crate::domain::role::ANY;
use crate::domain::{Error, Result, json};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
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
    let document = call.vault().reader(&control(&call, Capability::IamReader)?).role_document()?;
    Ok((
        [("content-type", "application/toml")],
        toml::to_string(&document).map_err(Error::internal)?,
    )
        .into_response())
}

pub async fn set(call: Call) -> Result<Response> {
    let caller = control(&call, Capability::IamWriter)?;
    call.vault()
        .set_role_document(&caller, json::convert(&parse(json::without_bom(&call.body))?)?)
        .await?;
    empty(StatusCode::OK)
}

pub async fn regenerate(call: Call) -> Result<Response> {
    let caller = control(&call, Capability::IamWriter)?;
    let User { name } = call.json()?;
    let api_key = call.vault().regenerate_user_key(&caller, name).await?;
    json(&UserKey { api_key, api_key_expiry: "9999-12-31T23:59:59Z" })
}

/// By way of JSON, whose errors are already safe to show.
fn parse(body: &[u8]) -> Result<Value> {
    let mut document: Value = toml::from_slice(body).map_err(|error| {
        let before = body.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
        Error::invalid(
            "",
            format!("not valid TOML at line {}", before.split(|byte| *byte == b'\n').count()),
        )
    })?;
    // A lone "*" stands for the list of it.
    let sections = document.as_object_mut().into_iter().flat_map(|sections| sections.values_mut());
    let entries =
        sections.filter_map(Value::as_object_mut).flat_map(|section| section.values_mut());
    for list in entries
        .filter_map(Value::as_object_mut)
        .flat_map(|entry| entry.values_mut())
        .filter(|value| *value == ANY)
    {
        *list = json!([ANY]);
    }
    Ok(document)
}
