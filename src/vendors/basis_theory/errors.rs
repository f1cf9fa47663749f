//! Errors: problem details, with the causes listed by field.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use super::tokens::MERGE_PATCH;
use crate::api::http::call::Call;
use crate::api::problem::Problem;
use crate::domain::{Error, Fault};

pub type BasisTheoryProblem = Problem<BTreeMap<String, Vec<String>>>;

pub fn failure(error: &Error) -> Response {
    problem(error).into_response()
}

pub fn problem(error: &Error) -> BasisTheoryProblem {
    let mut problem = BasisTheoryProblem::of(error);
    if let Error::Invalid(Fault { field, message }) = error {
        let field = if field.is_empty() { "body" } else { field };
        problem.title = "One or more validation errors occurred.";
        problem.errors = Some([(field.to_owned(), vec![message.clone()])].into());
    }
    problem
}

/// The refusal of a call that is no merge patch.
pub fn unless_merge_patch(call: &Call) -> Option<Response> {
    let media_type = call.header("content-type").and_then(|value| value.split(';').next());
    let detail = format!("Content-Type must be {MERGE_PATCH}");
    (!media_type.unwrap_or_default().trim().eq_ignore_ascii_case(MERGE_PATCH)).then(|| {
        BasisTheoryProblem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail).into_response()
    })
}
