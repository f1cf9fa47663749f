//! Basis Theory's token and application API.

mod applications;
#[cfg(test)]
pub mod contract;
mod detokenize;
mod errors;
mod headers;
mod layout;
mod pages;
mod requests;
mod search;
mod stamps;
mod tokens;
mod view;

use axum::http::request::Parts;
use axum::response::Response;

use super::routes::Api;
use crate::domain::Result;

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
    headers::with_trace_id(outcome.unwrap_or_else(|error| errors::failure(&error)), head)
}
