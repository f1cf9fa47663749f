//! Errors as RFC 9457 problem details.

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::domain::Error;

pub fn status(error: &Error) -> StatusCode {
    match error {
        Error::Invalid(_) => StatusCode::BAD_REQUEST,
        Error::Conflict(_) => StatusCode::CONFLICT,
        Error::NotFound(_) => StatusCode::NOT_FOUND,
        Error::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
        Error::Unauthenticated | Error::Disabled => StatusCode::UNAUTHORIZED,
        Error::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
        Error::Forbidden(_) => StatusCode::FORBIDDEN,
        Error::Batch(errors) => {
            errors.first().map_or(StatusCode::BAD_REQUEST, |(_, first)| status(first))
        }
        Error::Throttled(_) => StatusCode::TOO_MANY_REQUESTS,
        Error::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        Error::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

pub fn native(error: &Error) -> Response {
    reply(status(error), &native_body(error))
}

pub fn native_body(error: &Error) -> Value {
    let mut body = body(status(error), &error.to_string());
    match error {
        Error::Batch(_) => body["errors"] = json!(error.event_errors()),
        Error::Invalid(fault) | Error::Conflict(fault) => {
            body["errors"] = json!([{"field": fault.field, "message": fault.message}])
        }
        _ => {}
    }
    body
}

pub fn body(status: StatusCode, detail: &str) -> Value {
    json!({"title": status.canonical_reason(), "status": status.as_u16(), "detail": detail})
}

pub fn reply(status: StatusCode, body: &Value) -> Response {
    let mut reply =
        (status, [(CONTENT_TYPE, "application/problem+json")], body.to_string()).into_response();
    match status {
        StatusCode::UNAUTHORIZED => {
            reply.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"))
        }
        StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS => {
            reply.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("1"))
        }
        _ => None,
    };
    reply
}
