//! Sessions, which a server makes for a visitor's browser.

use std::time::Duration;

use axum::response::Response;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::api::http::call::Call;
use crate::api::http::reply::created;
use crate::domain::json::present;
use crate::domain::rule::RuleFields;
use crate::domain::session::{SESSION_LIFE_DEFAULT, SESSION_LIFE_MAX};
use crate::domain::{Error, Result, Timestamp};
use crate::vault::{SessionTerms, StartedSession};

const TOKEN_LIFE_MAX: Duration = Duration::from_hours(366 * 24);

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct SessionRequest {
    /// They give no more than the caller has.
    rules: Vec<RuleFields>,
    /// The session reaches only this person's tokens, and what it creates is theirs.
    #[serde(default, deserialize_with = "present")]
    #[cfg_attr(test, schemars(with = "String"))]
    object_id: Option<Option<String>>,
    /// The person's. By default, the one that has this id, or else `default`.
    collection: Option<String>,
    /// In seconds: 180 by default, and 3,600 at most.
    expires_in: Option<u32>,
    /// In seconds. Each token that the session creates expires after this, unless the application keeps it.
    tokens_expire_in: Option<u32>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct NewSession {
    /// The `session_id` of its audit entries.
    id: Uuid,
    /// It is sent where an API key is, and is shown only now.
    session_key: String,
    expires_at: Timestamp,
}

pub async fn create(call: Call) -> Result<Response> {
    let SessionRequest { rules, object_id, collection, expires_in, tokens_expire_in } =
        call.json()?;
    let life = seconds("expires_in", expires_in, SESSION_LIFE_MAX)?.unwrap_or(SESSION_LIFE_DEFAULT);
    let token_life = seconds("tokens_expire_in", tokens_expire_in, TOKEN_LIFE_MAX)?;
    // A server whose customer's id is unset must not get a session for everyone.
    let cause = "is null; leave it out for a session that reaches every person's tokens";
    let object_id =
        object_id.map(|id| id.ok_or_else(|| Error::invalid("object_id", cause))).transpose()?;
    let terms = SessionTerms { rules, object_id, collection, token_life };
    let StartedSession { id, key, expires_at } =
        call.vault().start_session(&call.caller, terms, life).await?;
    created(&NewSession { id, session_key: key, expires_at })
}

fn seconds(field: &str, count: Option<u32>, longest: Duration) -> Result<Option<Duration>> {
    match count.map(|count| Duration::from_secs(count.into())) {
        Some(time) if time.is_zero() || time > longest => {
            Err(Error::invalid(field, format!("must be 1 to {} seconds", longest.as_secs())))
        }
        time => Ok(time),
    }
}
