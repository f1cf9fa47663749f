//! What operators and producers ask about the vault itself.

use axum::http::StatusCode;
use axum::response::Response;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;

use crate::api::http::call::Call;
use crate::api::http::reply::{empty, json};
use crate::api::nats::rejected;
use crate::domain::{Missing, Result, Sequence};
use crate::vault::Rejection;

const REJECTED_CURSOR: &str = "rejected";

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct InboxKey {
    /// For a libsodium sealed box, in base64.
    public_key: String,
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

pub async fn rejected(call: Call) -> Result<Response> {
    let after = call.cursor(REJECTED_CURSOR)?.unwrap_or(0);
    let (rejections, next) = rejected::read(call.vault(), &call.caller, after).await?;
    let next =
        next.map(|sequence| call.reader().seal_cursor(REJECTED_CURSOR, &sequence)).transpose()?;
    json(&Rejections { rejections, next })
}

pub async fn retry(call: Call) -> Result<Response> {
    json(&rejected::retry(call.vault(), &call.caller, sequence(&call)?).await?)
}

pub async fn drop_rejected(call: Call) -> Result<Response> {
    rejected::forget(call.vault(), &call.caller, sequence(&call)?).await?;
    empty(StatusCode::NO_CONTENT)
}

fn sequence(call: &Call) -> Result<Sequence> {
    call.path("sequence").parse().map(Sequence).map_err(|_| Missing::Rejection.into())
}
