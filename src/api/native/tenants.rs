//! Tenants and their settings.

use axum::response::Response;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::api::call::{Call, created, json};
use crate::domain::Result;
use crate::domain::tenant::TenantSettings;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewTenant {
    name: String,
    #[serde(default)]
    settings: TenantSettings,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TenantPatch {
    settings: Value,
}

pub async fn list(call: Call) -> Result<Response> {
    json(&json!({"tenants": call.vault().tenants(&call.caller)?}))
}

pub async fn create(call: Call) -> Result<Response> {
    let NewTenant { name, settings } = call.json()?;
    let (tenant, admin_key) = call.vault().create_tenant(&call.caller, &name, settings).await?;
    let mut reply = json!(tenant);
    reply["admin_key"] = admin_key.into();
    created(&reply)
}

pub async fn configure(call: Call) -> Result<Response> {
    let TenantPatch { settings } = call.json()?;
    json(
        &call
            .vault()
            .configure_tenant(&call.caller, call.path("name").to_owned(), settings)
            .await?,
    )
}
