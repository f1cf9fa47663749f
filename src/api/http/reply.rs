//! Replies in JSON, and the headers that every reply has.

use std::sync::LazyLock;

use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::listing::ReplyBuffer;
use crate::domain::Result;
use crate::protocol::names;
use crate::vault::Vault;

pub const JSON: &str = "application/json";
static POSITION: LazyLock<HeaderName> =
    LazyLock::new(|| names::POSITION.parse().expect("it is a header's name"));

pub fn json(value: &impl Serialize) -> Result<Response> {
    let mut buffer = ReplyBuffer::new();
    buffer.push(value).map(|_| buffer.into_reply())
}

pub fn created(value: &impl Serialize) -> Result<Response> {
    json(value).map(|reply| (StatusCode::CREATED, reply).into_response())
}

/// For an error, whose reply must not fail in turn.
pub fn failure(status: StatusCode, value: &impl Serialize) -> Response {
    (status, json(value).unwrap_or_default()).into_response()
}

pub fn empty(status: StatusCode) -> Result<Response> {
    Ok(status.into_response())
}

pub fn with_common_headers(mut reply: Response, vault: &Vault) -> Response {
    let headers = reply.headers_mut();
    headers.insert(&*POSITION, vault.position().0.into());
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    reply
}
