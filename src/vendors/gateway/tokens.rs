//! Save, retrieve and delete.

use axum::http::StatusCode;
use serde::Serialize;

use super::exchange::{Answer, Exchange};
use super::record::Record;
use super::{accounts, request};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewaySave"))]
pub struct Saved {
    #[serde(flatten)]
    record: Record,
    response: Verdict,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "camelCase")]
struct Verdict {
    gateway_code: GatewayCode,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum GatewayCode {
    NoVerificationPerformed,
    BasicVerificationSuccessful,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewayDelete"))]
pub struct Deleted {}

/// A 201 even if the repository had the account's token already.
pub async fn create(exchange: &Exchange) -> Answer<Saved> {
    save(exchange, None).await.map(|(_, saved)| (StatusCode::CREATED, saved))
}

pub async fn put(exchange: &Exchange) -> Answer<Saved> {
    save(exchange, Some(exchange.call.path("id").to_owned())).await
}

pub async fn retrieve(exchange: &Exchange) -> Answer<Record> {
    let shown = accounts::account(&exchange.call.reader(), exchange.call.path("id"))?;
    Ok((StatusCode::OK, Record::of(&shown, exchange)?))
}

pub async fn delete(Exchange { call, .. }: &Exchange) -> Answer<Deleted> {
    accounts::delete_account(call.vault(), &call.caller, call.path("id").to_owned()).await?;
    Ok((StatusCode::OK, Deleted {}))
}

async fn save(exchange: &Exchange, id: Option<String>) -> Answer<Saved> {
    let (call, request) = (&exchange.call, request::save(exchange, id)?);
    let (shown, is_new) = accounts::save_account(call.vault(), &call.caller, request).await?;
    let gateway_code = if shown.token.payment.unverified {
        GatewayCode::NoVerificationPerformed
    } else {
        GatewayCode::BasicVerificationSuccessful
    };
    let saved = Saved { record: Record::of(&shown, exchange)?, response: Verdict { gateway_code } };
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, saved))
}
