//! The caller's tenant.

use axum::response::Response;
use serde::Serialize;
use uuid::Uuid;

use super::stamps::Time;
use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::Result;
use crate::domain::tenant::Deduplication;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "OwnTenant"))]
pub struct TenantView {
    id: Uuid,
    /// The same as `id`, since no user owns a tenant.
    owner_id: Uuid,
    name: String,
    #[serde(rename = "type")]
    kind: Kind,
    created_at: Time,
    /// Absent for a caller that may not read them.
    #[serde(skip_serializing_if = "Option::is_none")]
    settings: Option<Settings>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "lowercase")]
enum Kind {
    Production,
    Test,
}

/// The vendor's SDKs take only text here.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
struct Settings {
    deduplicate_tokens: String,
    deduplication: Deduplication,
}

pub async fn own(call: Call) -> Result<Response> {
    let tenant = call.caller.tenant()?;
    let settings = call.caller.tenant_settings().map(|settings| Settings {
        deduplicate_tokens: settings.deduplicate_tokens.to_string(),
        deduplication: settings.deduplication,
    });
    json(&TenantView {
        id: tenant.id,
        owner_id: tenant.id,
        name: tenant.name.clone(),
        kind: if tenant.is_twin() { Kind::Test } else { Kind::Production },
        created_at: Time(tenant.created_at),
        settings,
    })
}
