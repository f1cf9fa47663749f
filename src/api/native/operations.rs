//! What operators and producers ask about the vault itself.

use axum::http::StatusCode;
use axum::response::Response;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;

use crate::api::call::{Call, empty, json};
use crate::api::params::bounded;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::trail::AuditEntry;
use crate::domain::{Error, Result, Timestamp};
use crate::vault::AuditFilter;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct InboxKey {
    /// For a libsodium sealed box, in base64.
    public_key: String,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct AuditPage {
    #[cfg_attr(test, schemars(with = "Vec<super::contract::AuditEntry>"))]
    entries: Vec<AuditEntry>,
    next: Option<String>,
}

pub async fn rebuild(call: Call) -> Result<Response> {
    call.vault().start_rebuild(&call.caller)?;
    empty(StatusCode::ACCEPTED)
}

pub async fn inbox_key(call: Call) -> Result<Response> {
    json(&InboxKey { public_key: BASE64_STANDARD.encode(call.vault().inbox_public_key()) })
}

pub async fn audit(call: Call) -> Result<Response> {
    let (reader, params) = (call.reader(), call.params());
    let time = |name| {
        params
            .get(name)
            .map(|text| text.parse::<Timestamp>().map_err(|error| Error::invalid(name, error)))
            .transpose()
    };
    let text = |name| params.get(name).map(str::to_owned);
    let filter = AuditFilter {
        token: text("token"),
        application: text("application"),
        since: time("since")?,
        until: time("until")?,
    };
    let after = params
        .get("cursor")
        .map(|cursor| reader.open_cursor("audit", "cursor", cursor))
        .transpose()?;
    let wanted = bounded("limit", params.number("limit")?, 100, 1..=PAGE_TOKENS_MAX)?;
    let (entries, next) =
        call.vault().audit_entries(&call.caller, &filter, after.unwrap_or(0), wanted).await?;
    let next = next.map(|sequence| reader.seal_cursor("audit", &sequence)).transpose()?;
    json(&AuditPage { entries, next })
}
