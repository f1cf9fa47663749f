//! Webhooks: a view of the subscriptions that have a URL.

use axum::http::StatusCode;
use axum::response::Response;
use itertools::Itertools;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::echoes;
use super::headers::idempotency;
use super::pages::cursor_reply;
use super::stamps::Stamps;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::reply::{created, empty, json};
use crate::domain::application::NAME_CHARS_MAX;
use crate::domain::json::convert;
use crate::domain::subscription::{Dialect, Label, Target};
use crate::domain::text::check_length;
use crate::domain::{Error, Missing, Result};
use crate::features::changes::{Amendment, NewSubscription, SubscriptionState, SubscriptionStatus};
use crate::protocol::change::ChangeType;

const EVENTS: [ChangeType; 3] = [ChangeType::Created, ChangeType::Updated, ChangeType::Deleted];
const EMAIL_CHARS_MAX: usize = 254;

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct WebhookFields {
    name: String,
    url: String,
    events: Vec<ChangeType>,
    /// Kept, but no mail is sent.
    notify_email: Option<String>,
    /// Only in an update.
    status: Option<WebhookStatus>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "lowercase")]
enum WebhookStatus {
    Enabled,
    Disabled,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Webhook {
    id: Uuid,
    tenant_id: Uuid,
    status: WebhookStatus,
    name: String,
    url: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    notify_email: Option<String>,
    events: Vec<ChangeType>,
    #[serde(flatten)]
    stamps: Stamps,
    /// Signs each delivery. Only the reply that creates it has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    secret: Option<String>,
}

pub async fn create(call: Call) -> Result<Response> {
    let new = call.json().and_then(|fields: WebhookFields| {
        if fields.status == Some(WebhookStatus::Disabled) {
            return Err(Error::invalid("status", "can be disabled only by an update"));
        }
        Ok(NewSubscription {
            name: None,
            dialect: Dialect::BasisTheory,
            label: fields.label()?,
            types: fields.types()?,
            target: Target::Url(fields.url),
            from: "now".to_owned(),
        })
    });
    let state = call.service.changes.subscribe(&call.caller, new, idempotency(&call)).await?;
    created(&Webhook { secret: Some(state.subscription.secret_text()), ..view(&call, &state)? })
}

pub async fn list(call: Call) -> Result<Response> {
    let mut webhooks = Listing::new();
    for state in call.service.changes.subscriptions(&call.reader())? {
        if matches!(state.subscription.target, Target::Url(_)) {
            webhooks.push(&view(&call, &state)?)?;
        }
    }
    cursor_reply(None, webhooks)
}

pub async fn get(call: Call) -> Result<Response> {
    json(&view(&call, &call.service.changes.subscription(&call.reader(), call.path("id"))?)?)
}

pub async fn replace(call: Call) -> Result<Response> {
    let before = || call.service.changes.subscription(&call.reader(), call.path("id"));
    let amendment = call.json().and_then(|mut body| {
        echoes::remove(&mut body, &[], || view(&call, &before()?))?;
        let fields: WebhookFields = convert(&body)?;
        // This API cannot say "only archives", so sending back what it showed must change nothing.
        let (types, shown) = (fields.types()?, before().map(|it| events(&it.subscription.types)));
        Ok(Amendment {
            is_paused: fields.status.map(|status| status == WebhookStatus::Disabled),
            types: (shown.ok() != Some(events(&types))).then_some(types),
            label: Some(fields.label()?),
            url: Some(fields.url),
            from: None,
            overlap: None,
        })
    });
    let state = call
        .service
        .changes
        .amend_subscription(&call.caller, call.path("id"), amendment, idempotency(&call))
        .await?;
    json(&view(&call, &state)?)
}

pub async fn delete(call: Call) -> Result<Response> {
    call.service.changes.unsubscribe(&call.caller, call.path("id").to_owned()).await?;
    empty(StatusCode::NO_CONTENT)
}

pub async fn event_types(_: Call) -> Result<Response> {
    json(&EVENTS)
}

pub async fn ping(_: Call) -> Result<Response> {
    empty(StatusCode::OK)
}

impl WebhookFields {
    fn label(&self) -> Result<Label> {
        check_length("name", &self.name, NAME_CHARS_MAX)?;
        self.notify_email
            .iter()
            .try_for_each(|it| check_length("notify_email", it, EMAIL_CHARS_MAX))?;
        Ok(Label { title: Some(self.name.clone()), notify_email: self.notify_email.clone() })
    }

    fn types(&self) -> Result<Vec<ChangeType>> {
        if self.events.is_empty() || !self.events.iter().all(|event| EVENTS.contains(event)) {
            let cause = "must have one or more of token.created, token.updated and token.deleted, and no other";
            return Err(Error::invalid("events", cause));
        }
        let is_wanted = |kind: &ChangeType| self.events.contains(&kind.in_basis_theory());
        Ok(ChangeType::ALL.into_iter().filter(is_wanted).collect())
    }
}

fn view(
    call: &Call,
    SubscriptionState { subscription, status, .. }: &SubscriptionState,
) -> Result<Webhook> {
    let Target::Url(url) = &subscription.target else { return Err(Missing::Subscription.into()) };
    let Label { title, notify_email } = subscription.label.clone();
    Ok(Webhook {
        id: subscription.id,
        tenant_id: call.caller.tenant()?.id,
        status: match status {
            SubscriptionStatus::Active | SubscriptionStatus::Retrying => WebhookStatus::Enabled,
            SubscriptionStatus::Paused | SubscriptionStatus::Stopped => WebhookStatus::Disabled,
        },
        name: title.unwrap_or_else(|| subscription.name.clone()),
        url: url.clone(),
        notify_email,
        events: events(&subscription.types),
        stamps: Stamps::new(subscription.created, subscription.modified),
        secret: None,
    })
}

fn events(types: &[ChangeType]) -> Vec<ChangeType> {
    types.iter().map(|kind| kind.in_basis_theory()).dedup().collect()
}
