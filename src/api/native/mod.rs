//! Our own API.

mod audit;
mod bulk;
mod caller;
mod changes;
#[cfg(test)]
pub mod contract;
mod events;
mod export;
mod indexes;
mod issuers;
mod operations;
mod people;
mod reads;
mod sessions;
mod stats;
mod subscriptions;
mod tenants;
mod views;

use axum::http::request::Parts;
use axum::response::Response;

use super::http::routes::Api;
use super::problem;
use crate::domain::Result;

pub fn routes() -> Api {
    Api::new("Native", "/vault/v1", finish)
        .strict(true)
        .held_write("POST /events", "Publish events, all or nothing", events::publish)
        .for_browsers()
        .read("POST /search", "Search tokens", reads::search)
        .taking(&["transform"])
        .read("POST /interpret", "Turn a name, a number or an id into a query", reads::interpret)
        .read("GET /tokens/{id}", "Get a token", reads::token)
        .taking(&["transform", "as_of"])
        .read("POST /tokens/lookup", "Get many tokens by id", bulk::lookup)
        .taking(&["transform"])
        .read(
            "POST /revert",
            "Get the events that would undo an application's changes",
            bulk::revert,
        )
        .read("GET /tokens/{id}/history", "List a token's events", reads::history)
        .taking(&["transform", "cursor"])
        .read("POST /export", "Get tokens as events for another vault", export::export)
        .taking(&["transform"])
        .read("POST /subjects/report", "Report all that is held on an object id", people::report)
        .taking(&["transform"])
        .write("POST /subjects/erase", "Erase all that is held on an object id", people::erase)
        .write("POST /subjects/hold", "Keep a person's data from being deleted", people::hold)
        .write("POST /subjects/release", "Release a hold", people::release)
        .read("GET /stats/expiry", "Count cards or tokens by month of expiry", stats::expiry)
        .taking(&["of", "query"])
        .read("GET /stats/count", "Count tokens by the values of a field", stats::count)
        .taking(&["by", "query"])
        .read("GET /indexes", "List the defined indexes", indexes::list)
        .read("GET /indexes/{name}", "Get an index and its progress", indexes::get)
        .write(
            "PUT /indexes/{name}",
            "Define an index over stored and later tokens",
            indexes::define,
        )
        .write("DELETE /indexes/{name}", "Drop an index", indexes::remove)
        .read("GET /views", "List the views", views::list)
        .read("GET /views/{name}", "Get a view", views::get)
        .write("PUT /views/{name}", "Define the masks that a team sees", views::define)
        .write("DELETE /views/{name}", "Delete a view", views::remove)
        .write("POST /sessions", "Make a short-lived key for a visitor's browser", sessions::create)
        .read("GET /changes", "Read the feed of changes to tokens", changes::read)
        .taking(&["cursor", "limit", "wait"])
        .read("GET /subscriptions", "List subscriptions", subscriptions::list)
        .write("POST /subscriptions", "Have changes sent somewhere", subscriptions::create)
        .read("GET /subscriptions/{name}", "Get a subscription and its lag", subscriptions::get)
        .write(
            "PATCH /subscriptions/{name}",
            "Pause, resume, rewind or move one",
            subscriptions::amend,
        )
        .write("DELETE /subscriptions/{name}", "Remove a subscription", subscriptions::remove)
        .read("GET /issuers", "List identity providers", issuers::list)
        .read("GET /issuers/{name}", "Get an identity provider", issuers::get)
        .write("PUT /issuers/{name}", "Let a provider's people sign in", issuers::put)
        .write("DELETE /issuers/{name}", "Remove an identity provider", issuers::remove)
        .read("GET /caller", "See who you are, and your permissions", caller::get)
        .read("GET /status", "See how far this node has come", reads::status)
        .write("POST /rebuild", "Rebuild this node's index while it serves", operations::rebuild)
        .without_body()
        .read("GET /audit", "Read the audit trail", audit::read)
        .taking(&[
            "token",
            "application",
            "subject",
            "except",
            "since",
            "until",
            "revealed",
            "order",
            "follow",
            "limit",
            "cursor",
        ])
        .read("GET /inbox-key", "Get the public key of the inbox", operations::inbox_key)
        .read("GET /rejected", "List refused inbox messages", operations::rejected)
        .taking(&["cursor"])
        .write(
            "POST /rejected/{sequence}/retry",
            "Decide a refused message again",
            operations::retry,
        )
        .without_body()
        .write("DELETE /rejected/{sequence}", "Forget a refused message", operations::drop_rejected)
        .read("GET /tenants", "List tenants", tenants::list)
        .write("POST /tenants", "Create a tenant and its admin", tenants::create)
        .write("PATCH /tenants/{name}", "Change a tenant's settings", tenants::configure)
        .write("DELETE /tenants/{name}", "Erase a tenant and all of its data", tenants::remove)
}

fn finish(outcome: Result<Response>, _: &Parts, _: Option<&str>) -> Response {
    outcome.unwrap_or_else(|error| problem::native(&error))
}
