//! The Mastercard Gateway's token API, versions 32 to 100.
//!
//! Its query strings hold card numbers, so nothing here may log or store one.

pub mod accounts;
#[cfg(test)]
pub mod contract;
mod criterion;
mod errors;
mod exchange;
mod fields;
mod record;
mod request;
mod search;
mod sessions;
mod source_of_funds;
mod tokens;
mod wording;

use axum::response::{IntoResponse, Response};
use serde::Serialize;

#[cfg(any(test, fuzzing))]
pub use self::criterion::Criterion;
use self::exchange::{Answer, Exchange, VERSIONS};
use crate::api::http::call::Call;
use crate::api::http::reply;
use crate::api::http::routes::Api;
use crate::domain::Result;

const BASE: &str = "/api/rest/version/{version}/merchant/{merchant}";

pub fn routes() -> Api {
    Api::new("Mastercard Gateway", BASE, errors::finish)
        .taking_certificates()
        .read("GET /tokenSearch", "Search tokens", |call| {
            answer(call, "SEARCH", search::PARAMETERS, search::search)
        })
        .write("POST /token", "Store an account under a new id", |call| {
            answer(call, "TOKENIZE", &[], tokens::create)
        })
        .write("PUT /token/{id}", "Update a token, or store one under this id", |call| {
            answer(call, "TOKENIZE", &[], tokens::put)
        })
        .read("GET /token/{id}", "Retrieve a token", |call| {
            answer(call, "RETRIEVE_TOKEN", &[], tokens::retrieve)
        })
        .write("DELETE /token/{id}", "Delete a token", |call| {
            answer(call, "DELETE_TOKEN", &[], tokens::delete)
        })
        .write("POST /session", "Start a payment session", |call| {
            answer(call, "CREATE_SESSION", &[], sessions::create)
        })
        .read("GET /session/{id}", "Retrieve a session", |call| {
            answer(call, "RETRIEVE_SESSION", &[], sessions::retrieve)
        })
        .write("PUT /session/{id}", "Put account details into a session", |call| {
            answer(call, "UPDATE_SESSION", &[], sessions::update)
        })
}

/// `operation` is the vendor's name for what the route does.
async fn answer<T: Serialize>(
    call: Call,
    operation: &str,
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
        exchange.check_operation(operation)?;
        handler(&exchange).await
    };
    let (status, body) = outcome.await.map_err(|error| wording::reworded(error, &exchange))?;
    Ok((status, reply::json(&exchange.success(body))?).into_response())
}
