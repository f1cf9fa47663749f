//! Piiano Vault's tokens API, with the collections, objects and users that it needs.

mod collections;
#[cfg(test)]
pub mod contract;
mod errors;
mod iam;
mod objects;
mod request;
mod search;
mod tokens;

use std::time::Duration;

use super::routes::Api;

const BASE: &str = "/api/pvlt/1.0";
/// These need no key.
pub const HEALTH_PATHS: [&str; 2] =
    ["/api/pvlt/1.0/ctl/info/health", "/api/pvlt/1.0/data/info/health"];

#[derive(Clone, Default)]
pub struct Settings {
    /// A call without a reason then gets `AppFunctionality`.
    pub reason_is_optional: bool,
    /// As the API's earlier revision did.
    pub always_aggregates: bool,
    pub default_token_life: Option<Duration>,
}

pub fn routes() -> Api {
    Api::new("Piiano", BASE, errors::finish)
        .route("POST /data/collections/{collection}/query/tokens", "Search tokens", search::search)
        .route("GET /data/collections/{collection}/tokens", "Detokenize", search::detokenize)
        .route("GET /data/collections/{collection}/count/tokens", "Count tokens", search::count)
        .route(
            "GET /data/collections/{collection}/transaction_id/{id}",
            "List the tokens of a transaction",
            search::transaction,
        )
        .route("POST /data/collections/{collection}/tokens", "Tokenize", tokens::tokenize)
        .route(
            "PATCH /data/collections/{collection}/tokens",
            "Update, archive or restore tokens",
            tokens::update,
        )
        .route("DELETE /data/collections/{collection}/tokens", "Delete tokens", tokens::delete)
        .route(
            "POST /data/collections/{collection}/rotate/tokens",
            "Give tokens new ids",
            tokens::rotate,
        )
        .route("POST /data/collections/{collection}/objects", "Add an object", objects::add)
        .route("POST /data/collections/{collection}/bulk/objects", "Add objects", objects::add_many)
        .route("GET /data/collections/{collection}/objects", "List objects", objects::list)
        .route(
            "POST /data/collections/{collection}/query/objects",
            "Search objects",
            objects::search,
        )
        .route("GET /data/collections/{collection}/objects/{id}", "Get an object", objects::get)
        .route(
            "PATCH /data/collections/{collection}/objects/{id}",
            "Update, archive or restore an object",
            objects::update,
        )
        .route(
            "DELETE /data/collections/{collection}/objects/{id}",
            "Delete an object",
            objects::delete,
        )
        .route("GET /ctl/collections", "List collections", collections::list)
        .route("POST /ctl/collections", "Create a collection", collections::create)
        .route("GET /ctl/collections/{collection}", "Get a collection", collections::get)
        .route(
            "DELETE /ctl/collections/{collection}",
            "Delete a collection and all in it",
            collections::delete,
        )
        .route("GET /ctl/iam/conf", "Get users, roles and policies", iam::get)
        .route("POST /ctl/iam/conf", "Set users, roles and policies", iam::set)
        .route("POST /ctl/iam/user/regen", "Give a user a new key", iam::regenerate)
}
