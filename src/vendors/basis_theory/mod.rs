//! Basis Theory's token and application API.

mod applications;
#[cfg(test)]
pub mod contract;
mod echoes;
mod errors;
mod headers;
mod layout;
mod log_lines;
mod logs;
mod pages;
mod permissions;
mod proxies;
mod relay;
mod requests;
mod search;
mod sessions;
mod stamps;
mod tenant;
mod tokens;
mod view;
mod webhooks;

use axum::http::request::Parts;
use axum::response::Response;

use crate::api::http::routes::Api;
use crate::domain::Result;

pub fn routes() -> Api {
    Api::new("Basis Theory", "", finish)
        .write("POST /tokens", "Create a token", tokens::create)
        .for_browsers()
        .read("GET /tokens/{id}", "Get a token", tokens::get)
        .for_browsers()
        .write("PATCH /tokens/{id}", "Update a token", tokens::update)
        .conditional()
        .for_browsers()
        .write("DELETE /tokens/{id}", "Delete a token", tokens::delete)
        .conditional()
        .write("POST /tokenize", "Replace the values in any JSON with tokens", tokens::tokenize)
        .for_browsers()
        .read(
            "POST /detokenize",
            "Replace the expressions in any JSON with data",
            tokens::detokenize,
        )
        .for_browsers()
        .read("GET /tokens", "List tokens by page", search::list)
        .read("POST /tokens/search", "Search tokens by page", search::search)
        .read("GET /v2/tokens", "List tokens by cursor", search::list_v2)
        .read("POST /v2/tokens/search", "Search tokens by cursor", search::search_v2)
        .read("GET /applications", "List applications", applications::list)
        .read("GET /applications/key", "Get the calling application", applications::own)
        .read("GET /applications/{id}", "Get an application", applications::get)
        .read("GET /applications/{id}/keys", "List an application's keys", applications::keys)
        .read("GET /applications/{id}/keys/{key_id}", "Get a key's id and age", applications::key)
        .read("GET /tenants/self", "Get the caller's tenant", tenant::own)
        .read("GET /permissions", "List the permissions", permissions::list)
        .read("GET /logs", "List what calls have touched", logs::list)
        .read("GET /logs/entity-types", "List what logs can be about", logs::entity_types)
        .read("GET /webhooks", "List webhooks", webhooks::list)
        .read("GET /webhooks/event-types", "List what a webhook can be sent", webhooks::event_types)
        .read("GET /webhooks/{id}", "Get a webhook", webhooks::get)
        .relay(
            "/proxy",
            "Send a call on, with data in place of its expressions",
            relay::call,
            relay::finish,
        )
        .relay(
            "/proxy/{*path}",
            "The same, to a path below the destination",
            relay::call,
            relay::finish,
        )
        .read("GET /proxies", "List pre-configured proxies", proxies::list)
        .read("GET /proxies/{id}", "Get a proxy", proxies::get)
        .read("GET /ping", "See that the API answers", webhooks::ping)
        // These grant rights, so to pass over a restriction would give more than was meant.
        .strict(true)
        .read(
            "POST /sessions",
            "Ask for a session, which is refused until it is authorized",
            sessions::create,
        )
        .for_browsers()
        .write("POST /sessions/authorize", "Give a session its rights", sessions::authorize)
        .write("POST /applications", "Create an application", applications::create)
        .write(
            "PUT /applications/{id}",
            "Replace an application's name and rights",
            applications::replace,
        )
        .write("DELETE /applications/{id}", "Delete an application", applications::delete)
        .write(
            "POST /applications/{id}/regenerate",
            "Replace all keys with a new one",
            applications::rotate_keys,
        )
        .write("POST /applications/{id}/keys", "Add a key", applications::add_key)
        .write("DELETE /applications/{id}/keys/{key_id}", "Revoke a key", applications::revoke_key)
        .write("POST /webhooks", "Create a webhook", webhooks::create)
        .write("PUT /webhooks/{id}", "Change, disable or enable a webhook", webhooks::replace)
        .write("DELETE /webhooks/{id}", "Delete a webhook", webhooks::delete)
        .write("POST /proxies", "Create a proxy", proxies::create)
        .write("PUT /proxies/{id}", "Replace a proxy's settings", proxies::replace)
        .write("PATCH /proxies/{id}", "Change some of a proxy's settings", proxies::patch)
        .write("DELETE /proxies/{id}", "Delete a proxy", proxies::delete)
}

fn finish(outcome: Result<Response>, head: &Parts, _: Option<&str>) -> Response {
    headers::with_trace_id(outcome.unwrap_or_else(|error| errors::failure(&error)), head)
}
