//! What the server says about itself.

use axum::response::Response;
use serde::Serialize;
use uuid::Uuid;

use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::Result;
use crate::format::ENTITY_VERSION;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ProductVersion {
    /// The id of the tenant, which plays the part of a whole vault.
    vault_id: Uuid,
    vault_version: &'static str,
    /// The version of the format in which tokens and objects are stored.
    db_schema_version: u8,
}

pub async fn version(call: Call) -> Result<Response> {
    json(&ProductVersion {
        vault_id: call.caller.tenant()?.id,
        vault_version: env!("CARGO_PKG_VERSION"),
        db_schema_version: ENTITY_VERSION,
    })
}
