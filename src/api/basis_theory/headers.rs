//! The vendor's own headers.

use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use uuid::Uuid;

use crate::api::call::{self, Call};
use crate::vault::Idempotency;

pub const IDEMPOTENCY_KEY: &str = "BT-IDEMPOTENCY-KEY";
pub const TRACE_ID: &str = "BT-TRACE-ID";
/// It is sent back even to a caller without a key.
const TRACE_ID_BYTES_MAX: usize = 200;

pub fn idempotency(call: &Call) -> Option<Idempotency> {
    let key = call.header(IDEMPOTENCY_KEY)?.to_owned();
    let route = format!("{} {}", call.head.method, call.head.uri.path().trim_end_matches('/'));
    Some(Idempotency { key, route })
}

pub fn with_trace_id(reply: Response, head: &Parts) -> Response {
    let given = call::header(head, TRACE_ID).filter(|id| id.len() <= TRACE_ID_BYTES_MAX);
    let id = given.map_or_else(|| Uuid::new_v4().simple().to_string(), str::to_owned);
    ([(TRACE_ID, id)], reply).into_response()
}
