//! Errors, in the gateway's words and with its field names.

use axum::http::StatusCode;
use axum::http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

use super::exchange::Exchange;
use super::fields::{COPIED_TOKEN, SESSION_ID, wire_name};
use crate::api::problem;
use crate::domain::application::CardMasking;
use crate::domain::text::is_digits;
use crate::domain::{Error, Fault, Missing, Result};
use crate::vault::{Session, mask_number};

pub const UNSUPPORTED: &str = "is not supported";
/// The vendor's bound. The path of an unexpected parameter can be longer.
const EXPLANATION_CHARS_MAX: usize = 1_000;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct GatewayError {
    error: Cause,
    result: Failed,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum Failed {
    Error,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(tag = "cause", rename_all = "SCREAMING_SNAKE_CASE", rename_all_fields = "camelCase")]
enum Cause {
    InvalidRequest {
        explanation: String,
        #[serde(skip_serializing_if = "Option::is_none")]
        field: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        validation_type: Option<ValidationType>,
    },
    RequestRejected {
        support_code: String,
    },
    ServerBusy {
        explanation: String,
    },
    ServerFailed {
        support_code: String,
    },
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
enum ValidationType {
    Invalid,
    Missing,
    Unsupported,
}

pub fn finish(outcome: Result<Response>, _: &Parts, _: Option<&str>) -> Response {
    outcome.unwrap_or_else(|error| match error {
        Error::Conflict(_) => reply(StatusCode::BAD_REQUEST, cause(&error)),
        _ => reply(problem::status(&error), cause(&error)),
    })
}

pub fn unsupported_version(version: &str) -> Response {
    let explanation = format!("Unsupported value for 'version = {}'", masked("version", version));
    reply(StatusCode::NOT_FOUND, invalid_request(&explanation))
}

/// Renames the field as the gateway would, and quotes the value with card data masked.
pub fn reworded(error: Error, exchange: &Exchange) -> Error {
    let call = &exchange.call;
    let unable = |what: &str, id: &str| {
        let (id, merchant) = (masked(what, id), call.path("merchant"));
        Error::invalid("", format!("Unable to find {what} {id} for merchant {merchant}"))
    };
    let named = |field| exchange.given(field).unwrap_or_else(|| call.path("id").to_owned());
    match error {
        Error::NotFound(Missing::Token) => unable("token", &named(COPIED_TOKEN)),
        Error::NotFound(Missing::Session) => unable("session", &named(SESSION_ID)),
        Error::Invalid(Fault { field, message }) => {
            let field = wire_name(&field);
            if field.is_empty() || [Fault::REQUIRED, Fault::UNKNOWN].contains(&message.as_str()) {
                return Error::invalid(field, message);
            }
            let in_path = || (field == "token").then(|| call.path("id").to_owned());
            // A value from a session or a stored token is not the request's to quote.
            let quoted = exchange.given(&field).or_else(in_path);
            let quoted = quoted.map(|value| format!(" '{}'", masked(&field, &value)));
            let message = format!("Value{} is invalid. It {message}", quoted.unwrap_or_default());
            Error::invalid(field, message)
        }
        other => other,
    }
}

fn cause(error: &Error) -> Cause {
    match error {
        Error::Invalid(Fault { field, message }) if message == Fault::UNKNOWN => {
            invalid_request(&format!("Unexpected parameter '{field}'"))
        }
        Error::Invalid(Fault { field, message }) if !field.is_empty() => {
            let (explanation, kind) = match message.as_str() {
                Fault::REQUIRED => ("Missing parameter", ValidationType::Missing),
                message if message.contains(UNSUPPORTED) => (message, ValidationType::Unsupported),
                message => (message, ValidationType::Invalid),
            };
            Cause::InvalidRequest {
                explanation: explanation.to_owned(),
                field: Some(field.clone()),
                validation_type: Some(kind),
            }
        }
        Error::Unauthenticated | Error::Disabled => invalid_request("Invalid credentials."),
        Error::Unavailable(_) | Error::Throttled(_) => {
            Cause::ServerBusy { explanation: error.to_string() }
        }
        Error::Forbidden(_) => Cause::RequestRejected { support_code: support_code(error) },
        Error::Internal(_) => Cause::ServerFailed { support_code: support_code(error) },
        _ => invalid_request(&error.to_string()),
    }
}

fn invalid_request(explanation: &str) -> Cause {
    let explanation = explanation.chars().take(EXPLANATION_CHARS_MAX).collect();
    Cause::InvalidRequest { explanation, field: None, validation_type: None }
}

fn masked(field: &str, value: &str) -> String {
    // Counted before the cut, which could leave a card's first digits looking harmless.
    let digits = value.bytes().filter(u8::is_ascii_digit).count();
    let value: String = value.chars().take(50).collect();
    let is_secret = ["query", "nextPage"].contains(&field)
        || (field.starts_with("sourceOfFunds") && !field.ends_with("type"));
    match value {
        _ if is_digits(&value, 13..=19) && !field.contains("ach") => {
            mask_number(&value, CardMasking::SixFour)
        }
        _ if field == "session" && Session::is_id(&value) => value,
        _ if is_secret => "x".repeat(value.chars().count()),
        _ if digits >= 9 => value.replace(|c: char| c.is_ascii_digit(), "x"),
        _ => value,
    }
}

/// These replies carry no explanation, so the log has it under the same code.
fn support_code(cause: &Error) -> String {
    let code = uuid::Uuid::new_v4().to_string();
    tracing::info!(support_code = code, %cause, "a gateway request was not served");
    code
}

fn reply(status: StatusCode, error: Cause) -> Response {
    // Some clients send their password only after a challenge.
    let challenge = (status == StatusCode::UNAUTHORIZED)
        .then_some([(WWW_AUTHENTICATE, r#"Basic realm="tokenvault""#)]);
    let body = json!(GatewayError { error, result: Failed::Error });
    (status, [(CONTENT_TYPE, "application/json")], challenge, body.to_string()).into_response()
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[tokio::test]
    async fn an_internal_fault_shows_only_a_support_code() {
        let (head, ()) = axum::http::Request::new(()).into_parts();
        let reply = finish(Err(Error::internal("the disk is full")), &head, None);
        assert_eq!(reply.status(), 500);
        let body = axum::body::to_bytes(reply.into_body(), usize::MAX).await.unwrap();
        let body: Value = serde_json::from_slice(&body).unwrap();
        let code = body["error"]["supportCode"].as_str().unwrap();
        let error = json!({"cause": "SERVER_FAILED", "supportCode": code});
        assert_eq!(body, json!({"result": "ERROR", "error": error}));
    }
}
