//! Who the caller is, so that a page can offer only what would work.

use axum::response::Response;
use serde::Serialize;
use strum::VariantArray;
use uuid::Uuid;

use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::Result;
use crate::domain::application::Permission;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CallerView {
    tenant: String,
    application: String,
    application_id: Uuid,
    /// The `sub` of its JWT.
    subject: Option<String>,
    /// Whether it works on the tenant's test twin.
    test: bool,
    /// Those that it has in some container, by a rule, a role or plainly.
    permissions: Vec<Permission>,
    /// Those that it has on `/`.
    everywhere: Vec<Permission>,
    /// Whether it may see some tokens in plain.
    reveals: bool,
}

pub async fn get(call: Call) -> Result<Response> {
    let caller = &call.caller;
    caller.refuse_session()?;
    let held = || Permission::VARIANTS.iter().copied().filter(|it| caller.require(*it).is_ok());
    json(&CallerView {
        tenant: caller.home_tenant()?.name.clone(),
        application: caller.application.name.clone(),
        application_id: caller.application.id,
        subject: caller.login.as_ref().map(|login| login.subject.clone()),
        test: caller.tenant != caller.home,
        reveals: caller.sees_some_in_plain(),
        permissions: held().collect(),
        everywhere: held().filter(|it| caller.require_everywhere(*it).is_ok()).collect(),
    })
}
