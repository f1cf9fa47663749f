//! The gateway's four causes of failure.

use axum::http::StatusCode;
use axum::http::header::WWW_AUTHENTICATE;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::wording::masked;
use crate::api::http::reply::failure;
use crate::api::problem;
use crate::domain::{Error, Fault, Result};

pub const UNSUPPORTED: &str = "is not supported";
/// The vendor's bounds. The path of an unexpected parameter can be longer.
const EXPLANATION_CHARS_MAX: usize = 1_000;
const FIELD_CHARS_MAX: usize = 100;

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

fn cause(error: &Error) -> Cause {
    match error {
        Error::Invalid(Fault { field, message }) if message == Fault::UNKNOWN => {
            Cause::InvalidRequest {
                explanation: cut(&format!("Unexpected parameter '{field}'"), EXPLANATION_CHARS_MAX),
                field: Some(cut(field, FIELD_CHARS_MAX)),
                validation_type: Some(ValidationType::Unsupported),
            }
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
        Error::Unauthenticated | Error::BadJwt(_) | Error::Disabled => {
            invalid_request("Invalid credentials.")
        }
        Error::Unavailable(_)
        | Error::Throttled(_)
        | Error::TooManyGuesses { .. }
        | Error::TooManyReveals { .. } => Cause::ServerBusy { explanation: error.to_string() },
        Error::Forbidden(_) => Cause::RequestRejected { support_code: support_code(error) },
        Error::Internal(_) => Cause::ServerFailed { support_code: support_code(error) },
        _ => invalid_request(&error.to_string()),
    }
}

fn invalid_request(explanation: &str) -> Cause {
    let explanation = cut(explanation, EXPLANATION_CHARS_MAX);
    Cause::InvalidRequest { explanation, field: None, validation_type: None }
}

fn cut(text: &str, chars_max: usize) -> String {
    text.chars().take(chars_max).collect()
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
    (challenge, failure(status, &GatewayError { error, result: Failed::Error })).into_response()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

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
