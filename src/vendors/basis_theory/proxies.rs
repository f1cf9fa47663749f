//! Pre-configured proxies.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use uuid::Uuid;

use super::echoes;
use super::errors::unless_merge_patch;
use super::headers::idempotency;
use super::pages::Offset;
use super::stamps::Stamps;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::reply::{created, empty, json};
use crate::domain::json::{self, Json, merge_patch, without_nulls};
use crate::domain::proxy::{
    Proxy, ProxyAdditions, ProxySettings, ReplyTransform, RequestTransform,
};
use crate::domain::text::folded;
use crate::domain::{Error, Missing, Result};

/// No proxy that fits the limits takes more, and a body is parsed on the writer.
const BODY_BYTES_MAX: usize = 128 << 10;

#[derive(Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct ProxyFields {
    name: Option<String>,
    destination_url: Option<String>,
    /// The destination's own secrets, for `{{ config: NAME }}`.
    configuration: Option<BTreeMap<String, String>>,
    /// With false, the proxy's key is all that a call needs. Such a call fills no expression.
    require_auth: Option<bool>,
    disable_detokenization: Option<bool>,
    /// Chains of filters that may cut or encode a secret, such as `json: '$.number' | slice: 0, 8`.
    #[serde(skip_serializing_if = "Option::is_none")]
    allowed_filters: Option<Vec<String>>,
    response_transforms: Option<Vec<ReplyTransform>>,
    /// The older form, for one transform. It follows those of the list.
    #[serde(skip_serializing)]
    response_transform: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    request_transforms: Option<Vec<RequestTransform>>,
    /// Expressions by header name, over `config`, `body`, `method`, `path`, `query` and `timestamp`.
    #[serde(skip_serializing_if = "Option::is_none")]
    request_headers: Option<BTreeMap<String, String>>,
    /// A certificate chain and its key, in PEM. The key is never shown again.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_certificate: Option<String>,
    /// These are refused.
    #[serde(skip_serializing)]
    request_transform: Option<Value>,
    #[serde(skip_serializing)]
    request_reactor_id: Option<Value>,
    #[serde(skip_serializing)]
    response_reactor_id: Option<Value>,
    #[serde(skip_serializing)]
    application: Option<Value>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ProxyView {
    id: Uuid,
    tenant_id: Uuid,
    key: String,
    state: &'static str,
    #[serde(flatten)]
    fields: ProxyFields,
    #[serde(flatten)]
    stamps: Stamps,
}

pub async fn list(call: Call) -> Result<Response> {
    let (mut proxies, params) = (call.service.proxies.proxies(&call.caller)?, call.params());
    let (offset, ids) = (Offset::of(&params)?, params.all("id").collect::<Vec<_>>());
    let name = params.get("name").map(|name| folded(name.trim_matches('*')).into_owned());
    proxies.retain(|proxy| {
        (ids.is_empty() || ids.contains(&proxy.id.to_string().as_str()))
            && name.iter().all(|name| folded(&proxy.settings.name).contains(name))
    });
    let mut views = Listing::new();
    for proxy in proxies.iter().skip(offset.skip() as usize).take(offset.size) {
        views.push(&view(&call, proxy)?)?;
    }
    offset.reply(proxies.len() as u64, views)
}

pub async fn get(call: Call) -> Result<Response> {
    json(&named(&call)?)
}

pub async fn create(call: Call) -> Result<Response> {
    let settings = body(&call).and_then(|body| settings(&body));
    created(&view(
        &call,
        &call.service.proxies.create_proxy(&call.caller, settings, idempotency(&call)).await?,
    )?)
}

pub async fn replace(call: Call) -> Result<Response> {
    let settings = body_of_change(&call).and_then(|body| settings(&body));
    let change = move |_: &ProxySettings| settings.clone();
    let changed = call
        .service
        .proxies
        .change_proxy(&call.caller, id(&call), change, idempotency(&call))
        .await?;
    json(&view(&call, &changed)?)
}

pub async fn patch(call: Call) -> Result<Response> {
    if let Some(refusal) = unless_merge_patch(&call) {
        return Ok(refusal);
    }
    let patch = body_of_change(&call);
    let change = move |old: &ProxySettings| {
        let mut merged = serde_json::to_value(fields(old)?).map_err(Error::internal)?;
        merge_patch(&mut merged, patch.clone()?);
        settings(&merged)
    };
    call.service.proxies.change_proxy(&call.caller, id(&call), change, idempotency(&call)).await?;
    empty(StatusCode::NO_CONTENT)
}

pub async fn delete(call: Call) -> Result<Response> {
    call.service.proxies.delete_proxy(&call.caller, id(&call)).await?;
    empty(StatusCode::NO_CONTENT)
}

/// No proxy has the nil id, so a malformed one is not found like any other.
fn id(call: &Call) -> Uuid {
    call.path("id").parse().unwrap_or_default()
}

fn named(call: &Call) -> Result<ProxyView> {
    let found =
        call.service.proxies.proxies(&call.caller)?.into_iter().find(|proxy| proxy.id == id(call));
    view(call, &*found.ok_or(Missing::Proxy)?)
}

fn body_of_change(call: &Call) -> Result<Value> {
    let mut body = body(call)?;
    echoes::remove(&mut body, &["key", "state"], || named(call)).map(|()| body)
}

fn body(call: &Call) -> Result<Value> {
    if call.body.len() > BODY_BYTES_MAX {
        return Err(Error::TooLarge(format!(
            "a proxy's settings may have {} KiB",
            BODY_BYTES_MAX >> 10
        )));
    }
    call.json()
}

/// Ignoring a transform would send on what it was meant to hold back.
fn settings(body: &Value) -> Result<ProxySettings> {
    let fields: ProxyFields = json::convert(body)?;
    let is_given = |value: &&Value| match without_nulls(Value::clone(value)) {
        Value::Array(items) => !items.is_empty(),
        Value::Object(members) => !members.is_empty(),
        other => other != "",
    };
    for (field, value) in [
        ("request_transform", &fields.request_transform),
        ("request_reactor_id", &fields.request_reactor_id),
        ("response_reactor_id", &fields.response_reactor_id),
        ("application", &fields.application),
    ] {
        if value.as_ref().filter(is_given).is_some() {
            return Err(Error::invalid(
                field,
                "is not supported: the vault runs no code; see request_transforms and response_transforms",
            ));
        }
    }

    let single = fields.response_transform.as_ref().filter(is_given).map(json::convert).transpose();
    let mut transforms = fields.response_transforms.unwrap_or_default();
    transforms.extend(single.map_err(|error| error.under("response_transform"))?);
    Ok(ProxySettings {
        name: fields.name.ok_or_else(|| Error::required("name"))?,
        destination_url: fields
            .destination_url
            .ok_or_else(|| Error::required("destination_url"))?,
        configuration: fields.configuration.unwrap_or_default(),
        transforms: Json::of(&transforms)?,
        detokenizes: fields.disable_detokenization != Some(true),
        added: ProxyAdditions {
            allowed_filters: fields.allowed_filters.unwrap_or_default(),
            is_keyless: fields.require_auth == Some(false),
            request_transforms: fields.request_transforms.unwrap_or_default(),
            request_headers: fields.request_headers.unwrap_or_default(),
            client_certificate: fields.client_certificate.filter(|pem| !pem.is_empty()),
        },
    })
}

fn fields(settings: &ProxySettings) -> Result<ProxyFields> {
    Ok(ProxyFields {
        name: Some(settings.name.clone()),
        destination_url: Some(settings.destination_url.clone()),
        configuration: Some(settings.configuration.clone()),
        require_auth: Some(!settings.added.is_keyless),
        request_transforms: Some(settings.added.request_transforms.clone())
            .filter(|it| !it.is_empty()),
        request_headers: Some(settings.added.request_headers.clone()).filter(|it| !it.is_empty()),
        client_certificate: settings.shown_certificate(),
        allowed_filters: Some(settings.added.allowed_filters.clone()).filter(|it| !it.is_empty()),
        disable_detokenization: Some(!settings.detokenizes),
        response_transforms: Some(json::parse(settings.transforms.text().as_bytes())?),
        ..ProxyFields::default()
    })
}

fn view(call: &Call, proxy: &Proxy) -> Result<ProxyView> {
    Ok(ProxyView {
        id: proxy.id,
        tenant_id: call.caller.tenant()?.id,
        key: proxy.key.clone(),
        state: "active",
        fields: fields(&proxy.settings)?,
        stamps: Stamps::new(proxy.created, proxy.modified),
    })
}
