//! Errors: problem details, with the causes listed by field.

use std::collections::BTreeMap;

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

use crate::api::problem::Problem;
use crate::domain::{Error, Fault};

pub type BasisTheoryProblem = Problem<BTreeMap<String, Vec<String>>>;

pub fn failure(error: &Error) -> Response {
    let mut problem = BasisTheoryProblem::of(error);
    if let Error::Invalid(Fault { field, message }) = error {
        let field = if field.is_empty() { "body" } else { field };
        problem.title = "One or more validation errors occurred.";
        problem.errors = Some([(field.to_owned(), vec![message.clone()])].into());
    }
    problem.into_response()
}

pub fn unsupported_media_type(wanted: &str) -> Response {
    let detail = format!("Content-Type must be {wanted}");
    BasisTheoryProblem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail).into_response()
}
