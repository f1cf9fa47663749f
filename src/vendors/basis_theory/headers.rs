//! The vendor's own headers.

use axum::http::HeaderValue;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use uuid::Uuid;

use crate::api::http::call::Call;
use crate::api::http::params::header;
use crate::domain::json::Json;
use crate::vault::{IDEMPOTENCY_HEADER, Idempotency};

pub const TRACE_ID: &str = "BT-TRACE-ID";
/// It is sent back even to a caller without a key.
const TRACE_ID_BYTES_MAX: usize = 200;

pub fn idempotency(call: &Call) -> Option<Idempotency> {
    let named = idempotency_for_tokens(call)?;
    // A body that is not JSON differs from any that has succeeded.
    let body = call.json().unwrap_or_else(|_| "not JSON".into());
    Some(Idempotency { body: Some(Json::new(&body)), ..named })
}

pub fn idempotency_for_tokens(call: &Call) -> Option<Idempotency> {
    let key = call.header(IDEMPOTENCY_HEADER)?.to_owned();
    let route = format!("{} {}", call.head.method, call.head.uri.path().trim_end_matches('/'));
    Some(Idempotency { key, route, body: None })
}

pub fn with_trace_id(reply: Response, head: &Parts) -> Response {
    let fits = |id: &&str| id.len() <= TRACE_ID_BYTES_MAX && HeaderValue::from_str(id).is_ok();
    let given = header(head, TRACE_ID).filter(fits);
    let id = given.map_or_else(|| Uuid::new_v4().simple().to_string(), str::to_owned);
    ([(TRACE_ID, id)], reply).into_response()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trace_id_that_cannot_be_sent_back_is_replaced() {
        for given in ["é", &"x".repeat(TRACE_ID_BYTES_MAX + 1)] {
            let request = axum::http::Request::builder().header(TRACE_ID, given.as_bytes());
            let (head, ()) = request.body(()).unwrap().into_parts();
            let reply = with_trace_id(Response::default(), &head);
            assert_eq!(reply.status(), 200);
            assert!(Uuid::try_parse_ascii(reply.headers()[TRACE_ID].as_bytes()).is_ok());
        }
    }
}
