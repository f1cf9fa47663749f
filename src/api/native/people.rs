//! Reporting on a person, and erasing them.

use axum::response::Response;
use serde::Deserialize;

use super::reads::lowered;
use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::Result;

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ReportRequest {
    /// In the body, since it may be an email address.
    object_id: String,
    /// The `next` of the page before.
    cursor: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct EraseRequest {
    object_id: String,
    /// Gives the counts, and erases nothing.
    #[serde(default)]
    dry_run: bool,
}

pub async fn report(call: Call) -> Result<Response> {
    let ReportRequest { object_id, cursor } = call.json()?;
    json(&lowered(&call, None)?.report(&object_id, cursor.as_deref()).await?)
}

pub async fn erase(call: Call) -> Result<Response> {
    let EraseRequest { object_id, dry_run } = call.json()?;
    json(&call.vault().erase_person(&call.caller, &object_id, dry_run).await?)
}
