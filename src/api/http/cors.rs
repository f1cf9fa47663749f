//! Lets the pages of a public application's origins call its routes, and those of its sessions.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_MAX_AGE, HOST, ORIGIN,
};
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, options};

use super::audited::{Finish, audited};
use super::params::header;
use crate::access::Caller;
use crate::api::Service;
use crate::domain::{Denial, Result};

const HEADERS: &str = "authorization, content-type, if-match, bt-api-key, bt-idempotency-key, bt-trace-id, bt-client-user-agent, bt-device-info, bt-proxy-key, bt-proxy-url";
const CACHED_SECONDS: &str = "600";

/// Answers `OPTIONS` for a path on which pages may use these methods, if there are any.
pub fn preflight(service: &Arc<Service>, methods: String, finish: Finish) -> MethodRouter {
    if methods.is_empty() {
        return MethodRouter::new();
    }
    let service = Arc::clone(service);
    options(async move |request: Request| {
        let head = request.into_parts().0;
        let answer = async { (allowance(&service, &head, &methods), None) };
        audited(&service, "preflight", &head, finish, answer).await
    })
}

/// The origin of the page that sent this, unless that is the vault's own.
pub fn foreign_origin(head: &Parts) -> Option<&str> {
    let origin = header(head, ORIGIN.as_str())?;
    // A reverse proxy may have changed the host, and an old browser does not say the first.
    let is_own = header(head, "sec-fetch-site") == Some("same-origin")
        || origin
            .split_once("://")
            .is_some_and(|(_, host)| header(head, HOST.as_str()) == Some(host));
    (!is_own).then_some(origin)
}

/// What lets the page read the reply. No reply is cached, so none needs `Vary`.
pub fn permit(head: &Parts, caller: &Caller) -> Option<HeaderValue> {
    let origin = head.headers.get(ORIGIN)?;
    origin.to_str().is_ok_and(|origin| caller.is_open_to(origin)).then(|| origin.clone())
}

fn allowance(service: &Service, head: &Parts, methods: &str) -> Result<Response> {
    let origin = header(head, ORIGIN.as_str()).unwrap_or_default();
    if !service.vault.knows_origin(origin)? {
        return Err(Denial::Origin.into());
    }
    let headers = [
        (ACCESS_CONTROL_ALLOW_ORIGIN, origin),
        (ACCESS_CONTROL_ALLOW_METHODS, methods),
        (ACCESS_CONTROL_ALLOW_HEADERS, HEADERS),
        (ACCESS_CONTROL_MAX_AGE, CACHED_SECONDS),
    ];
    Ok((StatusCode::NO_CONTENT, headers).into_response())
}
