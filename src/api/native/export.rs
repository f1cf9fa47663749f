//! Taking tokens out as events.

use axum::response::Response;
use serde::{Deserialize, Serialize};

use super::reads::lowered;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::domain::Result;
use crate::features::export;
use crate::features::export::Exported;
use crate::query::{self, Query};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ExportRequest {
    /// Without one, every token and object matches, archived ones too.
    query: Option<String>,
    /// The `next` of the page before.
    cursor: Option<String>,
    /// Shows no more than this, whatever the caller's rights.
    #[cfg_attr(test, schemars(pattern("^(mask|redact)$")))]
    transform: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ExportPage {
    /// For `POST /events` of another vault, in this order.
    events: Vec<serde_json::Map<String, serde_json::Value>>,
    #[serde(flatten)]
    rest: Exported,
    /// Why it may lack tokens that the query should find.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

pub async fn export(call: Call) -> Result<Response> {
    let request: ExportRequest = call.json()?;
    let query = request.query.filter(|text| !text.trim().is_empty());
    let query = query.map(|text| query::parse(&text)).transpose()?.map(Query::active_by_default);
    let (reader, mut events) = (lowered(&call, request.transform.as_deref())?, Listing::new());
    let rest =
        export::export(&reader, query, request.cursor.as_deref(), |event| events.push(&event))?;
    events.reply(&ExportPage {
        events: Vec::new(),
        rest,
        warnings: reader.caller.audit_scope.warnings(),
    })
}
