//! The permissions that applications can have.

use axum::response::Response;
use serde::Serialize;
use strum::VariantArray;

use crate::access::grants::may_hold;
use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::application::{ApplicationKind, Permission};
use crate::domain::{Result, json};

const KINDS: [ApplicationKind; 4] = [
    ApplicationKind::Private,
    ApplicationKind::Public,
    ApplicationKind::Management,
    ApplicationKind::Admin,
];

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PermissionView {
    #[serde(rename = "type")]
    permission: Permission,
    description: &'static str,
    application_types: Vec<ApplicationKind>,
}

pub async fn list(call: Call) -> Result<Response> {
    let read = |name: &str| json::convert(&name.into());
    let wanted = call.params().get("application_type").map(read).transpose();
    let wanted = wanted.map_err(|error| error.under("application_type"))?;
    let listed = Permission::VARIANTS.iter().copied();
    let listed = listed.filter(|permission| wanted.is_none_or(|kind| may_hold(kind, *permission)));
    json(&listed.map(view).collect::<Vec<_>>())
}

fn view(permission: Permission) -> PermissionView {
    let holders = KINDS.into_iter().filter(|kind| may_hold(*kind, permission));
    PermissionView {
        permission,
        description: description(permission),
        application_types: holders.collect(),
    }
}

fn description(permission: Permission) -> &'static str {
    match permission {
        Permission::TokenCreate => "Create tokens",
        Permission::TokenRead => "Read, list and detokenize tokens",
        Permission::TokenUpdate => "Update, archive and restore tokens",
        Permission::TokenDelete => "Delete tokens",
        Permission::TokenSearch => "Search tokens",
        Permission::TokenSearchPrefix => "Search an index by the start of a word",
        Permission::TokenUse => "Send tokens' data to a destination through the proxy",
        Permission::TokenUnmask => "Ask the gateway for a whole gift card",
        Permission::ApplicationCreate => "Create applications",
        Permission::ApplicationRead => "Read applications and the tenant's settings",
        Permission::ApplicationUpdate => {
            "Change applications, their keys and the tenant's settings"
        }
        Permission::ApplicationDelete => "Delete applications",
        Permission::SubjectHold => "Place and release legal holds",
        Permission::ViewManage => "Define and delete views",
        Permission::IndexManage => "Define and drop indexes",
        Permission::SubscriptionRead => "List subscriptions and webhooks",
        Permission::SubscriptionManage => "Create, change and delete subscriptions and webhooks",
        Permission::ProxyCreate => "Create proxies",
        Permission::ProxyRead => "Read proxies, with their configuration",
        Permission::ProxyUpdate => "Change proxies",
        Permission::ProxyDelete => "Delete proxies",
        Permission::AuditRead => "Read the audit trail and the logs",
        Permission::VaultOperate => "Manage all tenants and rebuild the index",
    }
}
