//! A token's revision as HTTP has it: `ETag` and `If-Match`.

use axum::http::header::{ETAG, IF_MATCH};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};

use crate::vault::IfMatch;

pub fn with_etag(reply: Response, revision: u64) -> Response {
    ([(ETAG, format!("\"{revision}\""))], reply).into_response()
}

/// A tag that is no revision matches no token. A weak one counts, since a proxy that compresses
/// a reply makes its tag weak.
pub fn if_match(head: &Parts) -> IfMatch {
    let headers = head.headers.get_all(IF_MATCH);
    let tags = || {
        headers
            .iter()
            .flat_map(|value| value.to_str().unwrap_or_default().split(','))
            .map(str::trim)
    };
    let revision = |tag: &str| tag.trim_start_matches("W/").trim_matches('"').parse().ok();
    let is_conditional = tags().next().is_some() && tags().all(|tag| tag != "*");
    IfMatch(is_conditional.then(|| tags().filter_map(revision).collect()))
}
