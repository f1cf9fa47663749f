//! Create, get, update, delete and tokenize.

use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Value, json};

use super::requests::{self, TOKEN_SLOT, TokenRequest};
use super::view::TokenObject;
use super::{idempotency, unsupported_media_type};
use crate::api::call::{Call, created, empty, json};
use crate::domain::{Error, Result};
use crate::expression::map_strings;
use crate::vault::NewToken;

pub async fn create(call: Call) -> Result<Response> {
    let request = call
        .json()
        .and_then(|request: TokenRequest| Ok((json!(TOKEN_SLOT), vec![request.into_new("")?])));
    created(&store(&call, request).await?)
}

pub async fn tokenize(call: Call) -> Result<Response> {
    let mut tokens = Vec::new();
    let layout = call.json().and_then(|body| requests::layout(&body, "", &mut tokens));
    json(&store(&call, layout.map(|layout| (layout, tokens))).await?)
}

pub async fn get(call: Call) -> Result<Response> {
    json(&TokenObject::read(
        &call.reader().active_token(call.path("id"))?,
        call.caller.tenant()?.id,
    ))
}

pub async fn update(call: Call) -> Result<Response> {
    let media_type =
        call.header("content-type").and_then(|value| value.split(';').next()).unwrap_or_default();
    if !media_type.trim().eq_ignore_ascii_case("application/merge-patch+json") {
        return Ok(unsupported_media_type());
    }
    let request = call.json().and_then(TokenRequest::into_patch);
    let written = call
        .vault()
        .update_token(&call.caller, call.path("id").to_owned(), request, idempotency(&call))
        .await?;
    json(&TokenObject::written(&written, call.caller.tenant()?.id))
}

pub async fn delete(call: Call) -> Result<Response> {
    call.vault().delete_token(&call.caller, call.path("id").to_owned()).await?;
    empty(StatusCode::NO_CONTENT)
}

/// Stores the tokens, and fills the layout's slots with them.
async fn store(call: &Call, request: Result<(Value, Vec<NewToken>)>) -> Result<Value> {
    let (layout, written) =
        call.vault().create_tokens(&call.caller, request, idempotency(call)).await?;
    let (tenant_id, mut written) = (call.caller.tenant()?.id, written.iter());
    map_strings(&layout, &mut |slot| {
        let written =
            written.next().ok_or_else(|| Error::internal("a reply has more slots than tokens"))?;
        Ok(if slot == TOKEN_SLOT {
            json!(TokenObject::written(written, tenant_id))
        } else {
            json!(written.shown.token.id)
        })
    })
}
