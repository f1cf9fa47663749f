//! Views.

use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;

use crate::access::Caller;
use crate::api::http::call::Call;
use crate::api::http::reply::{created, empty, json};
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::view::View;
use crate::domain::{Missing, Result, Timestamp};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ListedView {
    name: String,
    /// The types that it has a mask for.
    types: Vec<String>,
    /// Only for a caller who may change it, since an expression can hold a key.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "Option<serde_json::Map<String, serde_json::Value>>"))]
    masks: Option<Json>,
    created_at: Timestamp,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Views {
    /// By name.
    views: Vec<ListedView>,
}

pub async fn define(call: Call) -> Result<Response> {
    let (view, is_new) =
        call.service.admin.define_view(&call.caller, call.path("name"), call.json()).await?;
    let listed = listed(&call.caller, &view);
    if is_new { created(&listed) } else { json(&listed) }
}

pub async fn list(Call { caller, .. }: Call) -> Result<Response> {
    require_listing(&caller)?;
    let views = caller.catalog.views(caller.home).map(|it| listed(&caller, &it.value));
    json(&Views { views: views.collect() })
}

pub async fn get(call: Call) -> Result<Response> {
    let caller = &call.caller;
    require_listing(caller)?;
    let found = caller.catalog.view(caller.home, call.path("name")).ok_or(Missing::View)?;
    json(&listed(caller, &found.value))
}

pub async fn remove(call: Call) -> Result<Response> {
    call.service.admin.delete_view(&call.caller, call.path("name").to_owned()).await?;
    empty(StatusCode::NO_CONTENT)
}

fn require_listing(caller: &Caller) -> Result<()> {
    caller.require_any(&[Permission::ViewManage, Permission::TokenSearch])
}

fn listed(caller: &Caller, view: &View) -> ListedView {
    ListedView {
        name: view.name.clone(),
        types: view.types().cloned().collect(),
        masks: caller.check_manages_views().ok().map(|()| view.masks.clone()),
        created_at: view.created.at,
    }
}
