//! The sessions that cards arrive through.

use axum::http::StatusCode;
use serde::Serialize;

use super::exchange::{Answer, Exchange};
use super::request;
use crate::api::http::call::Call;
use crate::vault::Session;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewaySession"))]
pub struct MerchantSession {
    merchant: String,
    session: SessionView,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "camelCase")]
struct SessionView {
    id: String,
    update_status: UpdateStatus,
    version: String,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum UpdateStatus {
    NoUpdate,
    Success,
}

pub async fn create(Exchange { call, .. }: &Exchange) -> Answer<MerchantSession> {
    let session = call.vault().create_session(&call.caller).await?;
    Ok((StatusCode::CREATED, view(call, session)))
}

/// Clients also put orders and addresses into a session. Those are ignored.
pub async fn update(exchange: &Exchange) -> Answer<MerchantSession> {
    let (call, details) = (&exchange.call, request::account(exchange)?);
    let id = call.path("id").to_owned();
    let session = call.vault().update_session(&call.caller, id, details).await?;
    Ok((StatusCode::OK, view(call, session)))
}

fn view(call: &Call, Session { id, version }: Session) -> MerchantSession {
    let update_status = if version == 0 { UpdateStatus::NoUpdate } else { UpdateStatus::Success };
    let session = SessionView { id, update_status, version: format!("{version:010}") };
    MerchantSession { merchant: call.path("merchant").to_owned(), session }
}
