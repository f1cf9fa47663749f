//! Save, retrieve and delete, and the sessions that cards arrive through.

use serde_json::{Value, json};

use super::record::record;
use super::{Answer, Exchange, request};
use crate::vault::Session;

pub async fn create(exchange: &Exchange) -> Answer {
    save(exchange, None).await.map(|(_, reply)| (true, reply))
}

pub async fn put(exchange: &Exchange) -> Answer {
    save(exchange, Some(exchange.call.path("id").to_owned())).await
}

pub async fn retrieve(exchange: &Exchange) -> Answer {
    Ok((false, record(&exchange.call.reader().account(exchange.call.path("id"))?, exchange)?))
}

pub async fn delete(Exchange { call, .. }: &Exchange) -> Answer {
    call.vault().delete_account(&call.caller, call.path("id").to_owned()).await?;
    Ok((false, json!({})))
}

pub async fn create_session(exchange: &Exchange) -> Answer {
    Ok((
        true,
        session(exchange, &exchange.call.vault().create_session(&exchange.call.caller).await?),
    ))
}

/// Clients also put orders and addresses into a session. Those are ignored.
pub async fn update_session(exchange: &Exchange) -> Answer {
    let (call, details) = (&exchange.call, request::account(exchange)?);
    Ok((
        false,
        session(
            exchange,
            &call.vault().update_session(&call.caller, call.path("id").to_owned(), details).await?,
        ),
    ))
}

async fn save(exchange: &Exchange, id: Option<String>) -> Answer {
    let (shown, is_new) = exchange
        .call
        .vault()
        .save_account(&exchange.call.caller, request::save(exchange, id)?)
        .await?;
    let mut reply = record(&shown, exchange)?;
    let code = if shown.token.payment.unverified {
        "NO_VERIFICATION_PERFORMED"
    } else {
        "BASIC_VERIFICATION_SUCCESSFUL"
    };
    reply["response"] = json!({"gatewayCode": code});
    Ok((is_new, reply))
}

fn session(exchange: &Exchange, Session { id, version }: &Session) -> Value {
    let status = if *version == 0 { "NO_UPDATE" } else { "SUCCESS" };
    json!({"merchant": exchange.call.path("merchant"), "session": {"id": id, "updateStatus": status, "version": format!("{version:010}")}})
}
