//! Errors, in the gateway's words and with its field names.

use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::Exchange;
use super::request::wire_name;
use crate::api::problem;
use crate::domain::application::CardMasking;
use crate::domain::text::is_digits;
use crate::domain::{Error, Fault, Missing, Result};
use crate::vault::{Session, mask_number};

pub const UNSUPPORTED: &str = "is not supported";
/// The vendor's bound. The path of an unexpected parameter can be longer.
const EXPLANATION_CHARS_MAX: usize = 1_000;

pub fn finish(outcome: Result<Response>, _: &Parts, _: Option<&str>) -> Response {
    let error = match outcome {
        Ok(reply) => return reply,
        Err(error) => error,
    };
    let invalid = |explanation: &str| {
        let explanation: String = explanation.chars().take(EXPLANATION_CHARS_MAX).collect();
        json!({"cause": "INVALID_REQUEST", "explanation": explanation})
    };
    let body = match &error {
        Error::Invalid(Fault { field, message }) if message == Fault::UNKNOWN => {
            invalid(&format!("Unexpected parameter '{field}'"))
        }
        Error::Invalid(Fault { field, message }) if !field.is_empty() => {
            let (explanation, kind) = match message.as_str() {
                Fault::REQUIRED => ("Missing parameter", "MISSING"),
                message if message.contains(UNSUPPORTED) => (message, "UNSUPPORTED"),
                message => (message, "INVALID"),
            };
            json!({"cause": "INVALID_REQUEST", "explanation": explanation, "field": field, "validationType": kind})
        }
        Error::Unauthenticated | Error::Disabled => invalid("Invalid credentials."),
        Error::Unavailable(cause) | Error::Throttled(cause) => {
            json!({"cause": "SERVER_BUSY", "explanation": cause})
        }
        Error::Forbidden(_) => {
            json!({"cause": "REQUEST_REJECTED", "supportCode": support_code(&error)})
        }
        Error::Internal(_) => {
            json!({"cause": "SERVER_FAILED", "supportCode": support_code(&error)})
        }
        _ => invalid(&error.to_string()),
    };
    let status = if matches!(error, Error::Conflict(_)) {
        StatusCode::BAD_REQUEST
    } else {
        problem::status(&error)
    };
    let mut reply = reply(status, body);
    if status == StatusCode::UNAUTHORIZED {
        // Some clients send their password only after a challenge.
        reply.headers_mut().insert(
            header::WWW_AUTHENTICATE,
            HeaderValue::from_static(r#"Basic realm="tokenvault""#),
        );
    }
    reply
}

pub fn unsupported_version(version: &str) -> Response {
    let explanation = format!("Unsupported value for 'version = {}'", shown("version", version));
    reply(StatusCode::NOT_FOUND, json!({"cause": "INVALID_REQUEST", "explanation": explanation}))
}

/// Renames the field as the gateway would, and quotes the value with card data masked.
pub fn in_our_words(error: Error, exchange: &Exchange) -> Error {
    let call = &exchange.call;
    let unable = |what: &str, id: &str| {
        Error::invalid(
            "",
            format!(
                "Unable to find {what} {} for merchant {}",
                shown(what, id),
                call.path("merchant")
            ),
        )
    };
    let named = |field| exchange.given(field).unwrap_or_else(|| call.path("id").to_owned());
    match error {
        Error::NotFound(Missing::Token) => unable("token", &named("sourceOfFunds.token")),
        Error::NotFound(Missing::Session) => unable("session", &named("session.id")),
        Error::Invalid(Fault { field, message }) => {
            let field = wire_name(&field);
            if field.is_empty() || [Fault::REQUIRED, Fault::UNKNOWN].contains(&message.as_str()) {
                return Error::invalid(field, message);
            }
            let in_path = || (field == "token").then(|| call.path("id").to_owned());
            // A value from a session or a stored token is not the request's to quote.
            let quoted = exchange.given(&field).or_else(in_path);
            let quoted = quoted.map(|value| format!(" '{}'", shown(&field, &value)));
            let message = format!("Value{} is invalid. It {message}", quoted.unwrap_or_default());
            Error::invalid(field, message)
        }
        other => other,
    }
}

fn shown(field: &str, value: &str) -> String {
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

fn reply(status: StatusCode, error: Value) -> Response {
    (
        status,
        [(header::CONTENT_TYPE, "application/json")],
        json!({"error": error, "result": "ERROR"}).to_string(),
    )
        .into_response()
}

#[cfg(test)]
mod tests {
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
