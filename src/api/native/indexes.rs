//! Defined indexes.

use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;

use crate::api::http::call::Call;
use crate::api::http::reply::{created, empty, json};
use crate::domain::index_definition::Matching;
use crate::domain::{Result, Timestamp, TokenType};
use crate::features::admin;
use crate::features::admin::{IndexDetails, IndexState};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct IndexView {
    /// A query names it as `data.NAME`.
    name: String,
    #[serde(rename = "match")]
    matching: Matching,
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    kind: Option<TokenType>,
    #[serde(skip_serializing_if = "Option::is_none")]
    container: Option<String>,
    /// On the node that answers.
    status: IndexStatus,
    /// The percentage of the tenant's tokens that this node has been through.
    progress: u64,
    /// Only for a caller who may drop it.
    #[serde(flatten)]
    details: Option<IndexDetails>,
    created_at: Timestamp,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
enum IndexStatus {
    Building,
    Ready,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Indexes {
    /// Oldest first.
    indexes: Vec<IndexView>,
}

pub async fn define(call: Call) -> Result<Response> {
    let name = call.path("name");
    let is_new = call.service.admin.define_index(&call.caller, name, call.json()).await?;
    let index = view(admin::index(&call.reader(), name)?);
    if is_new { created(&index) } else { json(&index) }
}

pub async fn list(call: Call) -> Result<Response> {
    json(&Indexes { indexes: admin::indexes(&call.reader())?.into_iter().map(view).collect() })
}

pub async fn get(call: Call) -> Result<Response> {
    json(&view(admin::index(&call.reader(), call.path("name"))?))
}

pub async fn remove(call: Call) -> Result<Response> {
    call.service.admin.drop_index(&call.caller, call.path("name").to_owned()).await?;
    empty(StatusCode::NO_CONTENT)
}

fn view(state: IndexState) -> IndexView {
    let IndexState { name, matching, kind, container, created_at, percent, for_managers } = state;
    let status = if percent == 100 { IndexStatus::Ready } else { IndexStatus::Building };
    IndexView {
        name,
        matching,
        kind,
        container,
        status,
        progress: percent,
        details: for_managers,
        created_at,
    }
}
