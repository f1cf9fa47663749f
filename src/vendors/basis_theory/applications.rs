//! Applications and their keys.

use std::collections::HashSet;
use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use uuid::Uuid;

use super::echoes;
use super::headers::idempotency;
use super::pages::Offset;
use super::stamps::{Stamps, Time};
use crate::access::grants::ApplicationFields;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::reply::{created, empty, json};
use crate::domain::api_key::{ApiKey, hash_key};
use crate::domain::application::{
    Application, ApplicationKind, CardMasking, Ceiling, DailyLimit, GuessLimit, Permission,
};
use crate::domain::json::convert;
use crate::domain::network::Network;
use crate::domain::rule::RuleFields;
use crate::domain::{Error, Missing, Result, Timestamp};
use crate::features::admin::{ApplicationChange, Issued};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ApplicationView {
    id: Uuid,
    tenant_id: Uuid,
    name: String,
    #[serde(rename = "type")]
    kind: ApplicationKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    keys: Vec<KeyView>,
    permissions: Vec<Permission>,
    rules: Vec<RuleFields>,
    #[serde(skip_serializing_if = "Option::is_none")]
    manages: Option<Ceiling>,
    #[serde(skip_serializing_if = "Option::is_none")]
    role: Option<String>,
    card_masking: CardMasking,
    guess_limit: GuessLimit,
    reveal_limit: DailyLimit,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    allowed_networks: Vec<Network>,
    /// Whether it works on the tenant's test twin.
    test: bool,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    allowed_origins: Vec<String>,
    #[serde(flatten)]
    stamps: Stamps,
}

/// The key itself is shown only by the call that makes it.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct KeyView {
    id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    created_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    expires_at: Option<Time>,
    /// The start of the day of its last use, in UTC.
    #[serde(skip_serializing_if = "Option::is_none")]
    last_used: Option<Time>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct NewKey {
    /// From then on the key is refused.
    expires_at: Option<Timestamp>,
}

pub async fn list(call: Call) -> Result<Response> {
    let params = call.params();
    let offset = Offset::of(&params)?;
    let [ids, types] = ["id", "type"].map(|name| params.all(name).collect::<HashSet<_>>());
    let is_listed = |wanted: &HashSet<&str>, value: Value| {
        wanted.is_empty() || value.as_str().is_some_and(|value| wanted.contains(value))
    };
    let mut applications = call.service.admin.applications(&call.caller)?;
    applications.retain(|application| {
        is_listed(&ids, json!(application.id)) && is_listed(&types, json!(application.kind))
    });
    let mut views = Listing::new();
    for application in applications.iter().skip(offset.skip() as usize).take(offset.size) {
        views.push(&view(&call, application, None)?)?;
    }
    offset.reply(applications.len() as u64, views)
}

pub async fn own(call: Call) -> Result<Response> {
    call.caller.refuse_session()?;
    json(&view(&call, &call.caller.application, None)?)
}

pub async fn get(call: Call) -> Result<Response> {
    json(&view(&call, &*named(&call)?, None)?)
}

pub async fn create(call: Call) -> Result<Response> {
    let request = || {
        let mut body: Value = call.json()?;
        let [with_key, has_unique_name] = ["create_key", "unique_name"].map(|name| {
            convert::<Option<bool>>(&take(&mut body, name)).map_err(|it| it.under(name))
        });
        let expires_at =
            convert(&take(&mut body, "expires_at")).map_err(|error| error.under("expires_at"))?;
        Ok(ApplicationChange::Create {
            fields: fields(body)?,
            expires_at,
            with_key: with_key?.unwrap_or(true),
            has_unique_name: has_unique_name?.unwrap_or(false),
        })
    };
    created(&changed(&call, request()).await?)
}

pub async fn replace(call: Call) -> Result<Response> {
    let change = call.json().and_then(|mut body| {
        echoes::remove(&mut body, &["keys", "role"], || view(&call, &*named(&call)?, None))?;
        Ok(ApplicationChange::Replace(path_id(&call, "id"), fields(body)?))
    });
    json(&changed(&call, change).await?)
}

pub async fn delete(call: Call) -> Result<Response> {
    call.service.admin.delete_application(&call.caller, path_id(&call, "id")).await?;
    empty(StatusCode::NO_CONTENT)
}

pub async fn rotate_keys(call: Call) -> Result<Response> {
    let change =
        key_expiry(&call).map(|at| ApplicationChange::RotateKeys(path_id(&call, "id"), at));
    json(&changed(&call, change).await?)
}

pub async fn keys(call: Call) -> Result<Response> {
    json(&view(&call, &*named(&call)?, None)?.keys)
}

pub async fn key(call: Call) -> Result<Response> {
    let (application, id) = (named(&call)?, path_id(&call, "key_id"));
    let held = application.keys.iter().find(|held| held.id == id).ok_or(Missing::Key)?;
    json(&key_view(&call, &application, held, None))
}

pub async fn add_key(call: Call) -> Result<Response> {
    let change = key_expiry(&call).map(|at| ApplicationChange::AddKey(path_id(&call, "id"), at));
    let application = changed(&call, change).await?;
    created(&application.keys.last())
}

pub async fn revoke_key(call: Call) -> Result<Response> {
    let change = ApplicationChange::RevokeKey(path_id(&call, "id"), path_id(&call, "key_id"));
    call.service.admin.change_application(&call.caller, &call.key, Ok(change), None).await?;
    empty(StatusCode::NO_CONTENT)
}

async fn changed(call: &Call, change: Result<ApplicationChange>) -> Result<ApplicationView> {
    let Issued { application, key } = call
        .service
        .admin
        .change_application(&call.caller, &call.key, change, idempotency(call))
        .await?;
    view(call, &application, key.as_deref())
}

/// Some clients send `null` in place of no body.
fn key_expiry(call: &Call) -> Result<Option<Timestamp>> {
    Ok(call.json::<Option<NewKey>>()?.and_then(|key| key.expires_at))
}

/// The vendor's clients send its fields even when they are unset.
fn fields(mut body: Value) -> Result<ApplicationFields> {
    if !take(&mut body, "expires_at").is_null() {
        return Err(Error::invalid(
            "expires_at",
            "is set when a key is made; add a key that has it",
        ));
    }
    convert(&body)
}

/// Null if there is no such member.
fn take(object: &mut Value, name: &str) -> Value {
    object.as_object_mut().and_then(|members| members.remove(name)).unwrap_or_default()
}

/// Nothing has the nil id, so a malformed one is not found like any other.
fn path_id(call: &Call, name: &str) -> Uuid {
    call.path(name).parse().unwrap_or_default()
}

fn named(call: &Call) -> Result<Arc<Application>> {
    call.service.admin.application(&call.caller, path_id(call, "id"))
}

fn view(call: &Call, application: &Application, new_key: Option<&str>) -> Result<ApplicationView> {
    Ok(ApplicationView {
        id: application.id,
        tenant_id: call.caller.home_tenant()?.id,
        name: application.name.clone(),
        kind: application.kind,
        key: new_key.map(str::to_owned),
        keys: application
            .keys
            .iter()
            .map(|held| key_view(call, application, held, new_key))
            .collect(),
        reveal_limit: application.added.reveal_limit,
        allowed_networks: application.added.allowed_networks.clone(),
        permissions: application.permissions.clone(),
        rules: application.rule_fields(),
        manages: application.manages.clone(),
        role: application.role.as_ref().map(|role| role.name.clone()),
        card_masking: application.card_masking,
        guess_limit: application.added.guess_limit,
        test: application.added.test,
        allowed_origins: application.added.allowed_origins.clone(),
        stamps: Stamps::new(application.created, application.modified),
    })
}

fn key_view(
    call: &Call,
    application: &Application,
    held: &ApiKey,
    new_key: Option<&str>,
) -> KeyView {
    let key = new_key.filter(|key| hash_key(key) == held.hash).map(str::to_owned);
    KeyView {
        id: held.id,
        key,
        created_at: Time(held.created_at),
        expires_at: application.added.key_expiries.get(&held.id).copied().map(Time),
        last_used: call.vault().last_use(held).map(Time),
    }
}
