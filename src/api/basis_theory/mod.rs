//! Basis Theory's token and application API.

mod applications;
#[cfg(test)]
pub mod contract;
mod detokenize;
mod pages;
mod requests;
mod search;
mod tokens;
mod view;

use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use serde_json::json;

use super::call::{self, Call};
use super::problem;
use super::routes::Api;
use crate::domain::{Error, Result};
use crate::vault::Idempotency;

const TRACE_HEADER: &str = "bt-trace-id";

pub fn routes() -> Api {
    Api::new("Basis Theory", "", finish)
        .route("POST /tokens", "Create a token", tokens::create)
        .route("GET /tokens/{id}", "Get a token", tokens::get)
        .route("PATCH /tokens/{id}", "Update a token", tokens::update)
        .route("DELETE /tokens/{id}", "Delete a token", tokens::delete)
        .route("POST /tokenize", "Replace the values in any JSON with tokens", tokens::tokenize)
        .route(
            "POST /detokenize",
            "Replace the expressions in any JSON with data",
            detokenize::detokenize,
        )
        .route("GET /tokens", "List tokens by page", search::list)
        .route("POST /tokens/search", "Search tokens by page", search::search)
        .route("GET /v2/tokens", "List tokens by cursor", search::list_v2)
        .route("POST /v2/tokens/search", "Search tokens by cursor", search::search_v2)
        .route("GET /applications", "List applications", applications::list)
        .route("POST /applications", "Create an application", applications::create)
        .route("GET /applications/key", "Get the calling application", applications::own)
        .route("GET /applications/{id}", "Get an application", applications::get)
        .route(
            "PUT /applications/{id}",
            "Replace an application's name and rights",
            applications::replace,
        )
        .route("DELETE /applications/{id}", "Delete an application", applications::delete)
        .route(
            "POST /applications/{id}/regenerate",
            "Replace all keys with a new one",
            applications::rotate_keys,
        )
        .route("GET /applications/{id}/keys", "List an application's keys", applications::keys)
        .route("POST /applications/{id}/keys", "Add a key", applications::add_key)
        .route("GET /applications/{id}/keys/{key_id}", "Get a key's id and age", applications::key)
        .route("DELETE /applications/{id}/keys/{key_id}", "Revoke a key", applications::revoke_key)
}

fn finish(outcome: Result<Response>, head: &Parts, _: Option<&str>) -> Response {
    let mut reply = outcome.unwrap_or_else(|error| failure(&error));
    let given = call::header(head, TRACE_HEADER)
        .filter(|id| id.len() <= 200)
        .and_then(|id| HeaderValue::from_str(id).ok());
    let trace =
        given.or_else(|| HeaderValue::from_str(&uuid::Uuid::new_v4().simple().to_string()).ok());
    reply
        .headers_mut()
        .extend(trace.map(|id| (axum::http::HeaderName::from_static(TRACE_HEADER), id)));
    reply
}

fn failure(error: &Error) -> Response {
    let status = problem::status(error);
    let mut body = problem::body(status, &error.to_string());
    if let Error::Invalid(fault) = error {
        let field = if fault.field.is_empty() { "body" } else { &fault.field };
        body["title"] = "One or more validation errors occurred.".into();
        body["errors"] = json!({field: [fault.message]});
    }
    problem::reply(status, &body)
}

fn unsupported_media_type() -> Response {
    let status = StatusCode::UNSUPPORTED_MEDIA_TYPE;
    problem::reply(
        status,
        &problem::body(status, "Content-Type must be application/merge-patch+json"),
    )
}

fn idempotency(call: &Call) -> Option<Idempotency> {
    let route = format!("{} {}", call.head.method, call.head.uri.path().trim_end_matches('/'));
    call.header("bt-idempotency-key").map(|key| Idempotency { key: key.to_owned(), route })
}
