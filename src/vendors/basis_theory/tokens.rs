//! Create, get, update, delete, tokenize and detokenize.

use axum::http::StatusCode;
use axum::response::Response;

use super::errors::unless_merge_patch;
use super::headers::idempotency_for_tokens;
use super::layout::{self, Take};
use super::requests::TokenRequest;
use super::view::TokenObject;
use crate::api::http::call::Call;
use crate::api::http::reply::{created, empty, json};
use crate::api::http::revisions::{if_match, with_etag};
use crate::domain::Result;
use crate::domain::json::Json;
use crate::vault::{Layout, Shown, Written};

pub const MERGE_PATCH: &str = "application/merge-patch+json";

pub async fn create(call: Call) -> Result<Response> {
    created(&store(&call, layout::of_token).await?)
}

pub async fn tokenize(call: Call) -> Result<Response> {
    json(&store(&call, layout::of_any_json).await?)
}

pub async fn detokenize(call: Call) -> Result<Response> {
    let tenant_id = call.caller.tenant()?.id;
    let whole_token = |shown: &Shown| Json::of(&TokenObject::read(shown, tenant_id));
    json(&call.reader().detokenize_json(call.text(), &whole_token)?)
}

pub async fn get(call: Call) -> Result<Response> {
    let shown = call.reader().active_token(call.path("id"))?;
    Ok(with_etag(json(&TokenObject::read(&shown, call.caller.tenant()?.id))?, shown.revision))
}

pub async fn update(call: Call) -> Result<Response> {
    if let Some(refusal) = unless_merge_patch(&call) {
        return Ok(refusal);
    }
    let (id, render) = (call.path("id").to_owned(), renderer(&call)?);
    let request = TokenRequest::parse(call.text()).and_then(|request| request.into_patch(&id));
    let (if_match, idempotency) = (if_match(&call.head), idempotency_for_tokens(&call));
    json(
        &call
            .vault()
            .update_token(&call.caller, id, request, if_match, idempotency, render)
            .await?,
    )
}

pub async fn delete(call: Call) -> Result<Response> {
    call.vault()
        .delete_token(&call.caller, call.path("id").to_owned(), if_match(&call.head))
        .await?;
    empty(StatusCode::NO_CONTENT)
}

async fn store(call: &Call, read: fn(&[u8], Take<'_>) -> Result<Layout>) -> Result<Json> {
    let read = |take: Take<'_>| read(call.text(), take);
    call.vault()
        .create_tokens(&call.caller, read, idempotency_for_tokens(call), renderer(call)?)
        .await
}

fn renderer(call: &Call) -> Result<impl Fn(&Written) -> Result<Json> + use<>> {
    let tenant_id = call.caller.tenant()?.id;
    Ok(move |written: &Written| Json::of(&TokenObject::written(written, tenant_id)))
}
