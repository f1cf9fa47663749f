//! The routes that take many tokens by id.

use axum::response::Response;
use serde::{Deserialize, Serialize};

use super::reads::lowered;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::reply::json;
use crate::domain::application::{Permission, Transform};
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::text::check_count;
use crate::domain::{Error, Result, Timestamp};
use crate::features::revert::{self, Mistake};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct LookupRequest {
    #[cfg_attr(test, schemars(length(max = PAGE_TOKENS_MAX)))]
    ids: Vec<String>,
    /// Shows no more than this. With `reveal`, a token that the caller may not see in plain is missing.
    #[cfg_attr(test, schemars(pattern("^(reveal|mask|redact)$")))]
    transform: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct LookedUp {
    /// In the order of their ids, active or not.
    tokens: Vec<crate::protocol::view::TokenView>,
    /// The ids that name no token that the caller may read.
    missing: Vec<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct RevertRequest {
    /// The tokens to look at. The audit trail tells which the application has touched.
    #[cfg_attr(test, schemars(length(max = PAGE_TOKENS_MAX)))]
    ids: Vec<String>,
    application_id: uuid::Uuid,
    since: Timestamp,
    until: Option<Timestamp>,
}

pub async fn lookup(call: Call) -> Result<Response> {
    call.caller.require(Permission::TokenRead)?;
    let LookupRequest { ids, mut transform } = call.json()?;
    check_count("ids", ids.len(), PAGE_TOKENS_MAX)?;
    let needs_plain = transform.take_if(|it| it == "reveal").is_some();
    let reader = lowered(&call, transform.as_deref())?;
    let (mut tokens, mut missing, mut json) = (Listing::new(), Vec::new(), Vec::new());
    for id in ids {
        match reader.token(&id) {
            Ok(shown) if !needs_plain || shown.transform() == Transform::Reveal => {
                json.clear();
                shown.write_view(reader.now, &mut json);
                tokens.push_json(&json)?;
            }
            Ok(_) | Err(Error::NotFound(_) | Error::Forbidden(_)) => missing.push(id),
            Err(failure) => return Err(failure),
        }
    }
    tokens.reply(&LookedUp { tokens: Vec::new(), missing })
}

pub async fn revert(call: Call) -> Result<Response> {
    call.caller.require(Permission::TokenRead)?;
    let RevertRequest { ids, application_id: application, since, until } = call.json()?;
    check_count("ids", ids.len(), PAGE_TOKENS_MAX)?;
    json(&revert::undoing(&call.reader(), &ids, &Mistake { application, since, until }).await?)
}
