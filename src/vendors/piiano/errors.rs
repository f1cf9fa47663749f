//! Errors, with the vendor's codes. Strict clients allow no keys beside these four.

use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::Response;
use itertools::Itertools;
use serde::Serialize;
use serde_json::{Value, json};

use crate::api::http::reply;
use crate::api::problem;
use crate::domain::{Denial, Error, Fault, Missing, Result};

/// The vendor's page on its codes. Its clients' tests compare the whole address.
const ERROR_CODES_URL: &str = "https://docs.piiano.com/api/error-codes";

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PiianoError {
    error_code: &'static str,
    error_url: String,
    message: String,
    #[cfg_attr(test, schemars(with = "std::collections::BTreeMap<String, Option<String>>"))]
    context: Value,
}

pub fn finish(outcome: Result<Response>, head: &Parts, user: Option<&str>) -> Response {
    outcome.unwrap_or_else(|error| {
        let is_lacking = error == Error::WrongMethod && changes_schema(head);
        let error = if is_lacking { Missing::Route.into() } else { error };
        let status = match error {
            Error::NotFound(Missing::Route) => StatusCode::NOT_IMPLEMENTED,
            _ => problem::status(&error),
        };
        reply::failure(status, &describe(&error, head, user.unwrap_or_default()))
    })
}

fn describe(error: &Error, head: &Parts, user: &str) -> PiianoError {
    let cause = || json!({"cause": error.to_string()});
    let (error_code, message, context) = match error {
        Error::Invalid(fault) => invalid(fault),
        Error::Batch(_) | Error::TooLarge(_) => ("PV1012", "The request is invalid.", cause()),
        Error::Unauthenticated => ("PV1005", "The request is unauthorized.", json!({})),
        Error::BadJwt(_) => ("PV1005", "The request is unauthorized.", cause()),
        Error::Disabled => ("PV1011", "The user is disabled.", json!({})),
        Error::Forbidden(
            Denial::Capability(_) | Denial::Permission(_) | Denial::AnyPermission(_),
        ) => (
            "PV1007",
            "The operation is forbidden due to missing capabilities.",
            json!({"username": user}),
        ),
        Error::Forbidden(Denial::BuiltInUser) => {
            ("PV2021", "The operation is forbidden on the Admin user.", json!({}))
        }
        Error::Forbidden(_) => (
            "PV1006",
            "The operation is forbidden due to a policy violation.",
            json!({"username": user}),
        ),
        Error::NotFound(Missing::Collection) => {
            ("PV1004", "The collection is not found.", json!({}))
        }
        Error::NotFound(Missing::Token) => ("PV3009", "The token is not found.", json!({})),
        Error::NotFound(Missing::Tokens { ids }) => (
            "PV3087",
            "One or more token IDs not found.",
            json!({"token_ids": ids.iter().map(|id| quoted_id(id)).join(",")}),
        ),
        Error::NotFound(Missing::Object { id }) => {
            let message = format!(
                "One or more Objects is not found: {}. For more details, view the logs.",
                quoted_id(id)
            );
            let context = json!({"ids": quoted_id(id)});
            return PiianoError::new("PV3005", message, context);
        }
        Error::NotFound(Missing::Property { name }) if is_tokenize(head) => {
            ("PV3003", "One or more values are invalid.", json!({"property": name}))
        }
        Error::NotFound(Missing::Property { name }) => {
            ("PV3004", "The property is not found.", json!({"property": name}))
        }
        Error::NotFound(Missing::Route) => {
            ("PV2001", "This operation is not implemented.", json!({}))
        }
        Error::NotFound(_) => ("PV3003", "One or more values are invalid.", cause()),
        Error::WrongMethod => ("PV1026", "The operation is not allowed.", json!({})),
        Error::Conflict(_) | Error::Stale => {
            ("PV3218", "Concurrent conflicting updates to the same object.", cause())
        }
        Error::Throttled(_) | Error::TooManyGuesses { .. } | Error::TooManyReveals { .. } => {
            ("PV1009", "The operation is over a rate limit.", cause())
        }
        Error::TooLong | Error::Unavailable(_) => {
            ("PV1009", "The operation timed out on the server.", json!({}))
        }
        Error::Internal(_) => ("PV1000", "Something went wrong", json!({})),
    };
    PiianoError::new(error_code, message.to_owned(), context)
}

impl PiianoError {
    fn new(error_code: &'static str, message: String, context: Value) -> Self {
        Self { error_code, error_url: format!("{ERROR_CODES_URL}#{error_code}"), message, context }
    }
}

/// The vendor can update a collection or a property. Those routes share their paths with ours.
fn changes_schema(head: &Parts) -> bool {
    [Method::PATCH, Method::PUT].contains(&head.method)
        && head.uri.path().contains("/ctl/collections/")
}

fn is_tokenize(head: &Parts) -> bool {
    let in_collection = head.uri.path().split_once("/data/collections/");
    let operation = in_collection.and_then(|(_, rest)| rest.split('/').nth(1));
    head.method == Method::POST && operation == Some("tokens")
}

fn invalid(Fault { field, message }: &Fault) -> (&'static str, &'static str, Value) {
    let context = json!({"field": field, "cause": message});
    match field.as_str() {
        "reason" | "adhoc_reason" if message == Fault::REQUIRED => {
            ("PV1001", "The access reason is missing.", json!({"reason": null}))
        }
        "reason" => ("PV1002", "The access reason is invalid.", context),
        "collection" => ("PV1008", "The collection name is invalid.", context),
        _ if field.starts_with("fields.") => ("PV3002", "One or more values are invalid.", context),
        _ => ("PV1012", "The request is invalid.", context),
    }
}

/// An id that is mostly digits could be a secret sent in the wrong place.
fn quoted_id(id: &str) -> &str {
    let is_plain =
        id.len() <= 128 && id.bytes().filter(u8::is_ascii_digit).count() < 9 && !id.contains('@');
    if is_plain || (id.len() == 36 && id.parse::<uuid::Uuid>().is_ok()) { id } else { "*" }
}
