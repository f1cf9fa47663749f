//! Tenants and their settings.

use std::sync::Arc;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::api::http::call::Call;
use crate::api::http::reply::{created, empty, json};
use crate::domain::Result;
use crate::domain::tenant::{Tenant, TenantSettings};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct NewTenant {
    name: String,
    #[serde(default)]
    settings: TenantSettings,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct TenantPatch {
    /// A merge patch.
    #[cfg_attr(test, schemars(with = "TenantSettings"))]
    settings: Value,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Tenants {
    tenants: Vec<Arc<Tenant>>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CreatedTenant {
    #[serde(flatten)]
    tenant: Tenant,
    /// Shown only this once.
    admin_key: String,
}

pub async fn list(call: Call) -> Result<Response> {
    json(&Tenants { tenants: call.service.admin.tenants(&call.caller)? })
}

pub async fn create(call: Call) -> Result<Response> {
    let NewTenant { name, settings } = call.json()?;
    let (tenant, admin_key) =
        call.service.admin.create_tenant(&call.caller, &name, settings).await?;
    created(&CreatedTenant { tenant, admin_key })
}

pub async fn configure(call: Call) -> Result<Response> {
    let TenantPatch { settings } = call.json()?;
    let name = call.path("name").to_owned();
    json(&call.service.admin.configure_tenant(&call.caller, name, settings).await?)
}

pub async fn remove(call: Call) -> Result<Response> {
    call.service.admin.delete_tenant(&call.caller, call.path("name")).await?;
    empty(axum::http::StatusCode::NO_CONTENT)
}
