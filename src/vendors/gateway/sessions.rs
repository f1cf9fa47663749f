//! The sessions that cards arrive through.

use axum::http::StatusCode;
use serde::Serialize;
use serde_json::Value;

use super::accounts::Session;
use super::exchange::{Answer, Exchange};
use super::source_of_funds::{SourceOfFunds, source_of_funds};
use super::{accounts, request};
use crate::domain::Result;
use crate::vault::MaskedAccount;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewaySession"))]
#[serde(rename_all = "camelCase")]
pub struct MerchantSession {
    merchant: String,
    session: SessionView,
    /// Absent until the session has details, and for a merchant that may see none.
    #[serde(skip_serializing_if = "Option::is_none")]
    source_of_funds: Option<SourceOfFunds<Expiry>>,
}

/// A session can hold one half of it.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewaySession", inline))]
struct Expiry {
    #[serde(skip_serializing_if = "Option::is_none")]
    month: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    year: Option<String>,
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

pub async fn create(exchange: &Exchange) -> Answer<MerchantSession> {
    let session = accounts::create_session(exchange.call.vault(), &exchange.call.caller).await?;
    Ok((StatusCode::CREATED, view(exchange, session)?))
}

pub async fn retrieve(exchange: &Exchange) -> Answer<MerchantSession> {
    let session = accounts::session_of(&exchange.call.reader(), exchange.call.path("id"))?;
    Ok((StatusCode::OK, view(exchange, session)?))
}

/// Clients also put orders and addresses into a session. Those are ignored.
pub async fn update(exchange: &Exchange) -> Answer<MerchantSession> {
    let (call, details) = (&exchange.call, request::account(exchange)?);
    let id = call.path("id").to_owned();
    let version = request::session_version(exchange)?;
    let session =
        accounts::update_session(call.vault(), &call.caller, id, version, details).await?;
    Ok((StatusCode::OK, view(exchange, session)?))
}

fn view(Exchange { call, version, .. }: &Exchange, session: Session) -> Result<MerchantSession> {
    let funds = session.account(&call.caller, &call.service.bins).map(|account| {
        let expiry = expiry(&account);
        source_of_funds(account, expiry, *version)
    });
    let Session { id, version, .. } = session;
    let update_status = if version == 0 { UpdateStatus::NoUpdate } else { UpdateStatus::Success };
    Ok(MerchantSession {
        merchant: call.path("merchant").to_owned(),
        session: SessionView { id, update_status, version: format!("{version:010}") },
        source_of_funds: funds.transpose()?,
    })
}

fn expiry(account: &MaskedAccount) -> Option<Expiry> {
    let part = |name| account.data.get(name).and_then(Value::as_u64);
    let month = part("expiration_month").map(|month| month.to_string());
    let year = part("expiration_year").map(|year| format!("{:02}", year % 100));
    (month.is_some() || year.is_some()).then_some(Expiry { month, year })
}
