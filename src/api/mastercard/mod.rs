//! The Mastercard Gateway's token API, versions 32 to 100.
//!
//! Its query strings hold card numbers, so nothing here may log or store one.

#[cfg(test)]
pub mod contract;
mod errors;
mod exchange;
mod fields;
mod record;
mod request;
mod search;
mod sessions;
mod tokens;

use axum::response::{IntoResponse, Response};
use serde::Serialize;

use self::exchange::{Answer, Exchange, VERSIONS};
use super::call::{self, Call};
use super::routes::Api;
use crate::domain::Result;

pub fn routes() -> Api {
    Api::new(
        "Mastercard Gateway",
        "/api/rest/version/{version}/merchant/{merchant}",
        errors::finish,
    )
    .route("GET /tokenSearch", "Search tokens", |call| {
        answer(call, search::PARAMETERS, search::search)
    })
    .route("POST /token", "Store an account under a new id", |call| {
        answer(call, &[], tokens::create)
    })
    .route("PUT /token/{id}", "Update a token, or store one under this id", |call| {
        answer(call, &[], tokens::put)
    })
    .route("GET /token/{id}", "Retrieve a token", |call| answer(call, &[], tokens::retrieve))
    .route("DELETE /token/{id}", "Delete a token", |call| answer(call, &[], tokens::delete))
    .route("POST /session", "Start a payment session", |call| answer(call, &[], sessions::create))
    .route("PUT /session/{id}", "Put account details into a session", |call| {
        answer(call, &[], sessions::update)
    })
}

async fn answer<T: Serialize>(
    call: Call,
    parameters: &[&str],
    handler: impl AsyncFnOnce(&Exchange) -> Answer<T>,
) -> Result<Response> {
    let version = call.path("version");
    let Some(version) = version.parse().ok().filter(|number| VERSIONS.contains(number)) else {
        return Ok(errors::unsupported_version(version));
    };
    let exchange = Exchange::read(call, version, parameters)?;
    let outcome = async {
        exchange.check_common_fields()?;
        handler(&exchange).await
    };
    let (status, body) = outcome.await.map_err(|error| errors::reworded(error, &exchange))?;
    Ok((status, call::json(&exchange.success(body))?).into_response())
}
