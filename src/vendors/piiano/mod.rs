//! Piiano Vault's tokens API, with the collections, objects and users that it needs.

mod bulk;
mod collections;
#[cfg(test)]
pub mod contract;
mod errors;
mod iam;
mod objects;
mod properties;
mod request;
mod search;
pub mod store;
mod system;
mod tokens;

use crate::api::http::routes::Api;

const BASE: &str = "/api/pvlt/1.0";
/// These need no key.
pub const HEALTH_PATHS: [&str; 2] =
    ["/api/pvlt/1.0/ctl/info/health", "/api/pvlt/1.0/data/info/health"];

pub fn routes() -> Api {
    Api::new("Piiano", BASE, errors::finish)
        .under("/data/collections/{collection}")
        .read("POST /query/tokens", "Search tokens", search::search)
        .read("GET /tokens", "Detokenize", search::detokenize)
        .read("GET /count/tokens", "Count tokens", search::count)
        .read("GET /transaction_id/{id}", "List the tokens of a transaction", search::transaction)
        .write("POST /tokens", "Tokenize", tokens::tokenize)
        .write("PATCH /tokens", "Update, archive or restore tokens", tokens::update)
        .write("DELETE /tokens", "Delete tokens", tokens::delete)
        .write("POST /rotate/tokens", "Give tokens new ids", tokens::rotate)
        .write("POST /objects", "Add an object", objects::add)
        .write("POST /bulk/objects", "Add objects", bulk::add)
        .write("PATCH /bulk/objects", "Update, archive or restore objects", bulk::update)
        .write("DELETE /bulk/objects", "Delete objects", bulk::delete)
        .read("GET /objects", "List objects", objects::list)
        .read("POST /query/objects", "Search objects", objects::search)
        .read("GET /objects/{id}", "Get an object", objects::get)
        .write("PATCH /objects/{id}", "Update, archive or restore an object", objects::update)
        .write("DELETE /objects/{id}", "Delete an object", objects::delete)
        .under("/ctl")
        .read("GET /collections", "List collections", collections::list)
        .write("POST /collections", "Create a collection", collections::create)
        .read("GET /collections/{collection}", "Get a collection", collections::get)
        .write(
            "DELETE /collections/{collection}",
            "Delete a collection and all in it",
            collections::delete,
        )
        .read("GET /iam/conf", "Get users, roles and policies", iam::get)
        // These grant rights.
        .strict(true)
        .write("POST /iam/conf", "Set users, roles and policies", iam::set)
        .write("POST /iam/user/regen", "Give a user a new key", iam::regenerate)
        .strict(false)
        .under("/ctl/collections/{collection}")
        .read("GET /properties", "List a collection's properties", properties::list)
        .read("GET /properties/{property}", "Get a property", properties::get)
        .write("POST /properties/{property}", "Add a property", properties::add)
        .write(
            "DELETE /properties/{property}",
            "Remove a property and its values",
            properties::delete,
        )
        .under("/system")
        .read("GET /info/version", "Get the server's version", system::version)
}
