//! Subscriptions.

use std::time::Duration;

use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::api::http::call::Call;
use crate::api::http::reply::{created, empty, json};
use crate::domain::subscription::{Dialect, Label, OVERLAP_DEFAULT, Target, checked_types};
use crate::domain::{Error, Result, Timestamp};
use crate::features::changes::{Amendment, NewSubscription, SubscriptionState, SubscriptionStatus};
use crate::protocol::change::ChangeType;

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct SubscriptionFields {
    name: String,
    /// Gets a POST for each change. Give this or `subject`.
    url: Option<String>,
    /// Each change is published on `VAULT.changes.` and this.
    subject: Option<String>,
    /// Without it, all of them.
    types: Option<Vec<ChangeType>>,
    /// `now`, the default, `start`, or a cursor of the feed.
    from: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct SubscriptionPatch {
    status: Option<Wanted>,
    /// Goes on from `start`, `now` or a cursor of the feed.
    from: Option<String>,
    /// A new one makes the caller the subscription's application.
    url: Option<String>,
    types: Option<Vec<ChangeType>>,
    /// Makes a new secret, which the reply shows.
    rotate_secret: Option<bool>,
    /// For how many seconds the old secret then signs too. The default is a day.
    overlap: Option<u32>,
}

#[derive(PartialEq, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "lowercase")]
enum Wanted {
    Active,
    Paused,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct SubscriptionView {
    /// Its label in the metrics.
    id: Uuid,
    name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    url: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    subject: Option<String>,
    types: Vec<ChangeType>,
    /// It sees what this application may read.
    application_id: Uuid,
    status: SubscriptionStatus,
    /// The commits that it has yet to pass.
    lag: u64,
    /// Null if its last attempt succeeded.
    last_error: Option<String>,
    created_at: Timestamp,
    /// Signs each delivery. Only the reply that makes the secret has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Subscriptions {
    /// Oldest first.
    subscriptions: Vec<SubscriptionView>,
}

pub async fn create(call: Call) -> Result<Response> {
    let state =
        call.service.changes.subscribe(&call.caller, call.json().and_then(new), None).await?;
    created(&SubscriptionView { secret: Some(state.subscription.secret_text()), ..view(state) })
}

pub async fn list(call: Call) -> Result<Response> {
    let subscriptions =
        call.service.changes.subscriptions(&call.reader())?.into_iter().map(view).collect();
    json(&Subscriptions { subscriptions })
}

pub async fn get(call: Call) -> Result<Response> {
    json(&view(call.service.changes.subscription(&call.reader(), call.path("name"))?))
}

pub async fn amend(call: Call) -> Result<Response> {
    let amendment = call.json().and_then(amendment);
    let rotates = amendment.as_ref().is_ok_and(|it| it.overlap.is_some());
    let changes = &call.service.changes;
    let state =
        changes.amend_subscription(&call.caller, call.path("name"), amendment, None).await?;
    json(&SubscriptionView {
        secret: rotates.then(|| state.subscription.secret_text()),
        ..view(state)
    })
}

pub async fn remove(call: Call) -> Result<Response> {
    call.service.changes.unsubscribe(&call.caller, call.path("name").to_owned()).await?;
    empty(StatusCode::NO_CONTENT)
}

fn new(fields: SubscriptionFields) -> Result<NewSubscription> {
    let target = match (fields.url, fields.subject) {
        (Some(url), None) => Target::Url(url),
        (None, Some(subject)) => Target::Subject(subject),
        _ => return Err(Error::invalid("", "a subscription takes either url or subject")),
    };
    Ok(NewSubscription {
        name: Some(fields.name),
        target,
        dialect: Dialect::Native,
        label: Label::default(),
        types: checked_types("types", fields.types.as_deref().unwrap_or(&ChangeType::ALL))?,
        from: fields.from.unwrap_or_else(|| "now".to_owned()),
    })
}

fn amendment(
    SubscriptionPatch { status, from, url, types, rotate_secret, overlap }: SubscriptionPatch,
) -> Result<Amendment> {
    let types = types.map(|types| checked_types("types", &types)).transpose()?;
    let is_paused = status.map(|status| status == Wanted::Paused);
    let overlap = match (rotate_secret, overlap.map(|it| Duration::from_secs(it.into()))) {
        (Some(true), overlap) => overlap.or(Some(OVERLAP_DEFAULT)),
        (_, Some(_)) => return Err(Error::invalid("overlap", "is only for rotate_secret")),
        _ => None,
    };
    Ok(Amendment { is_paused, from, url, types, label: None, overlap })
}

fn view(
    SubscriptionState { subscription, status, lag, failure }: SubscriptionState,
) -> SubscriptionView {
    let (url, subject) = match subscription.target.clone() {
        Target::Url(url) => (Some(url), None),
        Target::Subject(subject) => (None, Some(subject)),
    };
    SubscriptionView {
        id: subscription.id,
        name: subscription.name.clone(),
        url,
        subject,
        types: subscription.types.clone(),
        application_id: subscription.application,
        status,
        lag,
        last_error: failure.map(|failure| failure.to_string()),
        created_at: subscription.created.at,
        secret: None,
    }
}
