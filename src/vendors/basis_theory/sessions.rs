//! Sessions, which a page asks for and its server then authorizes.

use axum::http::StatusCode;
use axum::response::Response;
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::stamps::Time;
use crate::access::plain_transform;
use crate::api::http::call::Call;
use crate::api::http::reply::{created, empty};
use crate::domain::application::Permission;
use crate::domain::container::ROOT;
use crate::domain::rule::RuleFields;
use crate::domain::{Result, Timestamp};
use crate::vault::{PendingSession, SessionTerms};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct CreatedSession {
    /// It is refused until the session is authorized.
    session_key: String,
    /// For the server that authorizes it.
    nonce: String,
    expires_at: Time,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct AuthorizeSession {
    nonce: String,
    /// Within an hour. By default, three minutes after the session was created.
    expires_at: Option<Timestamp>,
    /// They come after all rules, and hold as an application's plain permissions do.
    permissions: Option<Vec<Permission>>,
    rules: Option<Vec<RuleFields>>,
}

/// Some clients send `{}` or `null` in place of no body.
#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct AskForSession {}

pub async fn create(call: Call) -> Result<Response> {
    call.json::<Option<AskForSession>>()?;
    let PendingSession { key, nonce, expires_at } = call.vault().offer_session(&call.caller)?;
    created(&CreatedSession { session_key: key, nonce, expires_at: Time(expires_at) })
}

pub async fn authorize(call: Call) -> Result<Response> {
    let AuthorizeSession { nonce, expires_at, permissions, rules } = call.json()?;
    let plain = permissions.into_iter().flatten().unique_by(|permission| permission.name());
    let plain = plain.zip((0..u32::MAX).rev()).map(|(permission, priority)| RuleFields {
        description: String::new(),
        priority,
        container: Some(ROOT.to_owned()),
        conditions: None,
        transform: plain_transform(permission),
        view: None,
        permissions: vec![permission],
    });
    let rules = rules.into_iter().flatten().chain(plain).collect();
    let terms = SessionTerms { rules, ..SessionTerms::default() };
    call.vault().authorize_session(&call.caller, &nonce, terms, expires_at).await?;
    empty(StatusCode::OK)
}
