//! Our own API.

#[cfg(test)]
pub mod contract;
pub mod events;
mod operations;
mod reads;
mod tenants;

pub use operations::REJECTED_STREAM;

use super::problem;
use super::routes::Api;

pub fn routes() -> Api {
    Api::new("Native", "/vault/v1", |outcome, _, _| {
        outcome.unwrap_or_else(|error| problem::native(&error))
    })
    .route("POST /events", "Publish events, all or nothing", events::publish)
    .route("POST /search", "Search tokens", reads::search)
    .route("GET /tokens/{id}", "Get a token", reads::token)
    .route("GET /tokens/{id}/history", "List a token's events", reads::history)
    .route("GET /stats/expiry", "Count cards or tokens by month of expiry", reads::expiry)
    .route("GET /status", "See how far this node has come", reads::status)
    .route("POST /rebuild", "Rebuild this node's index while it serves", operations::rebuild)
    .route("GET /audit", "Read the audit trail", operations::audit)
    .route("GET /inbox-key", "Get the public key of the inbox", operations::inbox_key)
    .route("GET /rejected", "List refused inbox messages", operations::rejected)
    .route("GET /tenants", "List tenants", tenants::list)
    .route("POST /tenants", "Create a tenant and its admin", tenants::create)
    .route("PATCH /tenants/{name}", "Change a tenant's settings", tenants::configure)
}
