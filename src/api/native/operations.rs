//! What operators and producers ask about the vault itself.

use axum::http::StatusCode;
use axum::response::Response;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;

use crate::api::http::call::Call;
use crate::api::http::params::bounded;
use crate::api::http::reply::{empty, json};
use crate::api::nats::rejected;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::{Result, Sequence};
use crate::features::people;
use crate::vault::{AuditFilter, Rejection};

pub const AUDIT_PAGE_DEFAULT: usize = 100;
const AUDIT_CURSOR: &str = "audit";
const REJECTED_CURSOR: &str = "rejected";

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct InboxKey {
    /// For a libsodium sealed box, in base64.
    public_key: String,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct AuditPage {
    entries: Vec<AuditEntry>,
    next: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Rejections {
    rejections: Vec<Rejection>,
    next: Option<String>,
}

pub async fn rebuild(call: Call) -> Result<Response> {
    call.service.operations.start_rebuild(&call.caller)?;
    empty(StatusCode::ACCEPTED)
}

pub async fn inbox_key(call: Call) -> Result<Response> {
    json(&InboxKey { public_key: BASE64_STANDARD.encode(call.vault().inbox_public_key()) })
}

pub async fn audit(call: Call) -> Result<Response> {
    let (reader, params) = (call.reader(), call.params());
    let text = |name| params.get(name).map(str::to_owned);
    let filter = AuditFilter {
        related: text("token")
            .map(|id| people::related_to(&reader, &id))
            .transpose()?
            .unwrap_or_default(),
        token: text("token"),
        application: text("application"),
        subject: text("subject"),
        since: params.time("since")?,
        until: params.end_time("until")?,
    };
    let after = resume_after(&call, AUDIT_CURSOR)?;
    let wanted =
        bounded("limit", params.number("limit")?, AUDIT_PAGE_DEFAULT, 1..=PAGE_TOKENS_MAX)?;
    let (entries, next) =
        call.vault().audit_entries(&call.caller, &filter, Sequence(after), wanted).await?;
    let next = next.map(|sequence| reader.seal_cursor(AUDIT_CURSOR, &sequence)).transpose()?;
    json(&AuditPage { entries, next })
}

pub async fn rejected(call: Call) -> Result<Response> {
    let after = resume_after(&call, REJECTED_CURSOR)?;
    let (rejections, next) =
        rejected::read(call.service.vault.follower.stores.nats.as_ref(), &call.caller, after)
            .await?;
    let next =
        next.map(|sequence| call.reader().seal_cursor(REJECTED_CURSOR, &sequence)).transpose()?;
    json(&Rejections { rejections, next })
}

/// The sequence in the call's cursor, or 0 for a first page.
fn resume_after(call: &Call, purpose: &str) -> Result<u64> {
    let (reader, params) = (call.reader(), call.params());
    params.get("cursor").map_or(Ok(0), |cursor| reader.open_cursor(purpose, "cursor", cursor))
}
