//! Errors as RFC 9457 problem details.

use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderName, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::{Serialize, Serializer};

use super::http::reply::failure;
use crate::domain::{Error, Fault, Timestamp};

pub const MEDIA_TYPE: &str = "application/problem+json";

/// RFC 9457 problem details.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
pub struct Problem<Errors> {
    pub title: &'static str,
    #[serde(serialize_with = "as_number")]
    #[cfg_attr(test, schemars(with = "u16"))]
    pub status: StatusCode,
    pub detail: String,
    /// The fields at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub errors: Option<Errors>,
    #[serde(skip)]
    retry_seconds: i64,
}

pub type NativeProblem = Problem<Vec<FieldError>>;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct FieldError {
    /// The event's place in a refused batch, from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    index: Option<usize>,
    field: String,
    message: String,
}

pub fn status(error: &Error) -> StatusCode {
    match error {
        Error::Invalid(_) => StatusCode::BAD_REQUEST,
        Error::Conflict(_) => StatusCode::CONFLICT,
        Error::Stale => StatusCode::PRECONDITION_FAILED,
        Error::NotFound(_) => StatusCode::NOT_FOUND,
        Error::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
        Error::Unauthenticated | Error::BadJwt(_) | Error::Disabled => StatusCode::UNAUTHORIZED,
        Error::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
        Error::Forbidden(_) => StatusCode::FORBIDDEN,
        Error::Batch(errors) => {
            errors.first().map_or(StatusCode::BAD_REQUEST, |(_, first)| status(first))
        }
        Error::Throttled(_) | Error::TooManyGuesses { .. } | Error::TooManyReveals { .. } => {
            StatusCode::TOO_MANY_REQUESTS
        }
        Error::TooLong | Error::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        Error::Internal(_) => StatusCode::INTERNAL_SERVER_ERROR,
    }
}

pub fn native(error: &Error) -> Response {
    NativeProblem::from(error).into_response()
}

impl<Errors> Problem<Errors> {
    pub fn new(status: StatusCode, detail: String) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { title, status, detail, errors: None, retry_seconds: 1 }
    }

    /// The header that tells a client what to do next.
    pub fn advice(&self) -> Option<[(HeaderName, String); 1]> {
        match self.status {
            StatusCode::UNAUTHORIZED => Some([(WWW_AUTHENTICATE, "Bearer".to_owned())]),
            // Without it, OkHttp sends a call again after a 408, although that may have charged a card.
            StatusCode::REQUEST_TIMEOUT
            | StatusCode::SERVICE_UNAVAILABLE
            | StatusCode::TOO_MANY_REQUESTS => {
                Some([(RETRY_AFTER, self.retry_seconds.to_string())])
            }
            _ => None,
        }
    }

    pub fn of(error: &Error) -> Self {
        let mut problem = Self::new(status(error), error.to_string());
        if let Error::TooManyGuesses { until, .. } | Error::TooManyReveals { until, .. } = error {
            problem.retry_seconds +=
                (until.micros() - Timestamp::now().micros()).max(0) / 1_000_000;
        }
        problem
    }
}

impl From<&Error> for NativeProblem {
    fn from(error: &Error) -> Self {
        let located = |index, error: &Error| {
            let Fault { field, message } = error.fault();
            FieldError { index, field, message }
        };
        let errors = match error {
            Error::Batch(refused) => {
                Some(refused.iter().map(|(index, error)| located(Some(*index), error)).collect())
            }
            Error::Invalid(_) | Error::Conflict(_) => Some(vec![located(None, error)]),
            _ => None,
        };
        Self { errors, ..Self::of(error) }
    }
}

impl<Errors: Serialize> IntoResponse for Problem<Errors> {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, MEDIA_TYPE)], self.advice(), failure(self.status, &self)).into_response()
    }
}

fn as_number<S: Serializer>(status: &StatusCode, out: S) -> Result<S::Ok, S::Error> {
    out.serialize_u16(status.as_u16())
}
