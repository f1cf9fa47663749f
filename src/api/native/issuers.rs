//! Identity providers.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;

use crate::api::http::call::Call;
use crate::api::http::reply::{created, empty, json};
use crate::domain::catalog::Catalog;
use crate::domain::json::Json;
use crate::domain::login::{ConsoleLogin, Issuer};
use crate::domain::{Missing, Result, Timestamp};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct IssuerView {
    name: String,
    issuer: String,
    audience: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    jwks_uri: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "Option<serde_json::Value>"))]
    keys: Option<Json>,
    claim: String,
    /// For each value of the claim, the application's present name, or its id if it was deleted.
    applications: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    order: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    console: Option<ConsoleLogin>,
    modified_at: Timestamp,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Issuers {
    /// Oldest first.
    issuers: Vec<IssuerView>,
}

pub async fn put(call: Call) -> Result<Response> {
    let (issuer, is_new) =
        call.service.admin.put_issuer(&call.caller, call.path("name"), call.json()).await?;
    let view = view(&call.caller.catalog, &issuer);
    if is_new { created(&view) } else { json(&view) }
}

pub async fn list(call: Call) -> Result<Response> {
    let issuers = call.service.admin.issuers(&call.caller)?;
    json(&Issuers { issuers: issuers.iter().map(|it| view(&call.caller.catalog, it)).collect() })
}

pub async fn get(call: Call) -> Result<Response> {
    let issuers = call.service.admin.issuers(&call.caller)?;
    let named = issuers.iter().find(|issuer| issuer.name == call.path("name"));
    json(&view(&call.caller.catalog, named.ok_or(Missing::Issuer)?))
}

pub async fn remove(call: Call) -> Result<Response> {
    call.service.admin.delete_issuer(&call.caller, call.path("name").to_owned()).await?;
    empty(StatusCode::NO_CONTENT)
}

fn view(catalog: &Catalog, stored: &Issuer) -> IssuerView {
    let Issuer {
        name,
        issuer,
        audience,
        jwks_uri,
        keys,
        claim,
        applications,
        added,
        console,
        modified,
        ..
    } = stored.clone();
    let named =
        |id| catalog.application_with_id(id).map_or(id.to_string(), |it| it.value.name.clone());
    let applications = applications.into_iter().map(|(value, id)| (value, named(id))).collect();
    IssuerView {
        name,
        issuer,
        audience,
        jwks_uri,
        keys,
        claim,
        applications,
        order: added.order,
        console,
        modified_at: modified.at,
    }
}
