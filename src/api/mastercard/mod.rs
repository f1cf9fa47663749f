//! The Mastercard Gateway's token API, versions 32 to 100.
//!
//! Its query strings hold card numbers, so nothing here may log or store one.

#[cfg(test)]
pub mod contract;
mod errors;
mod record;
mod request;
mod search;
mod tokens;

use axum::response::Response;
use serde_json::Value;

use super::call::{self, Call};
use super::routes::Api;
use crate::domain::text::{check_length, quotable};
use crate::domain::{Error, Fault, Result};

const VERSIONS: std::ops::RangeInclusive<u32> = 32..=100;
const UNMASK_FIELD: &str = "responseControls.sensitiveData";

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
    .route("POST /session", "Start a payment session", |call| {
        answer(call, &[], tokens::create_session)
    })
    .route("PUT /session/{id}", "Put account details into a session", |call| {
        answer(call, &[], tokens::update_session)
    })
}

/// One call whose version, merchant and common parameters have been checked.
struct Exchange {
    call: Call,
    version: u32,
    body: Value,
}

/// Whether the call made something, and the reply without its common members.
type Answer = Result<(bool, Value)>;

impl Exchange {
    /// A value that may come in the body, by its dotted path, or in the query string.
    fn given(&self, name: &str) -> Option<String> {
        let in_body = self
            .body
            .pointer(&format!("/{}", name.replace('.', "/")))
            .filter(|value| !value.is_null());
        in_body
            .map(|value| crate::expression::text_of(value).into_owned())
            .or_else(|| self.call.params().get(name).map(str::to_owned))
    }
}

async fn answer(
    call: Call,
    parameters: &[&str],
    handler: impl AsyncFnOnce(&Exchange) -> Answer,
) -> Result<Response> {
    let Some(version) =
        call.path("version").parse().ok().filter(|version| VERSIONS.contains(version))
    else {
        return Ok(errors::unsupported_version(call.path("version")));
    };
    if call.path("merchant") != call.caller.application.name {
        return Err(Error::Unauthenticated);
    }
    let is_known =
        |name: &&str| parameters.contains(name) || ["correlationId", UNMASK_FIELD].contains(name);
    if let Some(name) = call.params().iter().map(|(name, _)| name).find(|name| !is_known(name)) {
        return Err(Error::invalid(
            name.split('.').take(8).map(quotable).collect::<Vec<_>>().join("."),
            Fault::UNKNOWN,
        ));
    }
    let exchange = Exchange { body: call.json()?, call, version };
    let correlation = exchange.given("correlationId");
    let checked =
        [("correlationId", 100), (UNMASK_FIELD, 50)].into_iter().try_for_each(|(name, max)| {
            exchange.given(name).map_or(Ok(()), |text| check_length(name, &text, max))
        });
    let outcome = match checked {
        Ok(()) => handler(&exchange).await,
        Err(error) => Err(error),
    };
    let (is_new, mut reply) = outcome.map_err(|error| errors::in_our_words(error, &exchange))?;
    reply["result"] = "SUCCESS".into();
    if let Some(id) = correlation {
        reply["correlationId"] = id.into();
    }
    if is_new { call::created(&reply) } else { call::json(&reply) }
}
