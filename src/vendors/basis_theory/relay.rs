//! `/proxy`

use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use itertools::Itertools;
use memchr::memmem;
use serde::Serialize;

use super::errors::{BasisTheoryProblem, problem};
use super::headers::with_trace_id;
use super::requests::TokenRequest;
use super::view::TokenObject;
use crate::api::http::call::Call;
use crate::api::http::credentials::proxy_key;
use crate::api::http::reply::failure;
use crate::domain::json::Json;
use crate::domain::{Error, Result};
use crate::features::proxy::{CallTarget, Relay, Shapes};
use crate::outbound::{Answer, Unanswered};

pub use crate::api::http::credentials::{PROXY_KEY as KEY, PROXY_KEY_PARAMETER as KEY_PARAMETER};

pub const URL: &str = "BT-PROXY-URL";

const DESTINATION_STATUS: &str = "bt-proxy-destination-status";
const OWN_PREFIXES: [&str; 2] = ["bt-", "vault-"];

const SHAPES: Shapes = Shapes {
    shown: |shown, tenant| Json::of(&TokenObject::read(shown, tenant)),
    written: |written, tenant| Json::of(&TokenObject::written(written, tenant)),
    request: |text| TokenRequest::parse(text)?.into_new("options.token"),
};

/// The wrapper tells the proxy's own errors from the destination's.
#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ProxyError {
    proxy_error: BasisTheoryProblem,
}

pub async fn call(call: Call) -> Result<Response> {
    Ok(match call.service.proxies.relay(&call.caller, relay(&call)).await? {
        Ok(Answer { status, mut headers, body }) => {
            headers.insert(DESTINATION_STATUS, status.as_u16().into());
            let mut reply = Response::new(body.into());
            (*reply.status_mut(), *reply.headers_mut()) = (status, headers);
            reply
        }
        Err(cause @ Unanswered::Timeout) => {
            wrapped(BasisTheoryProblem::new(StatusCode::REQUEST_TIMEOUT, cause.to_string()))
        }
        Err(cause) => wrapped(BasisTheoryProblem::new(StatusCode::BAD_GATEWAY, cause.to_string())),
    })
}

pub fn finish(outcome: Result<Response>, head: &Parts, _: Option<&str>) -> Response {
    with_trace_id(outcome.unwrap_or_else(|error| wrapped(problem(&error))), head)
}

fn wrapped(proxy_error: BasisTheoryProblem) -> Response {
    (proxy_error.advice(), failure(proxy_error.status, &ProxyError { proxy_error })).into_response()
}

fn relay(call: &Call) -> Result<Relay> {
    let uri = &call.head.uri;
    let destination = match (proxy_key(&call.head), call.header(URL)) {
        (Some(key), _) => CallTarget::ProxyKey(KEY, key),
        (None, Some(url)) => CallTarget::Url(URL, url.to_owned()),
        (None, None) => return Err(Error::invalid(URL, format!("is required without {KEY}"))),
    };
    let is_theirs = |pair: &&str| {
        form_urlencoded::parse(pair.as_bytes()).all(|(name, _)| name != KEY_PARAMETER)
    };
    Ok(Relay {
        destination,
        method: call.head.method.clone(),
        path: uri.path().strip_prefix("/proxy").unwrap_or_default().to_owned(),
        query: uri.query().unwrap_or_default().split('&').filter(is_theirs).join("&"),
        headers: forwarded(call),
        body: call.body.clone(),
        shapes: SHAPES,
    })
}

/// Our own credentials stay here, in whichever header they came.
fn forwarded(call: &Call) -> HeaderMap {
    let has_key = |text: &[u8]| memmem::find(text, call.key.as_bytes()).is_some();
    let is_our_login = |value: &[u8]| {
        let last_word = value.rsplit(|byte| *byte == b' ').next().unwrap_or_default();
        (call.header("bt-api-key").is_none() && call.caller.keyless.is_none())
            || BASE64_STANDARD.decode(last_word).is_ok_and(|pair| has_key(&pair))
    };
    let kept = call.head.headers.iter().filter(|(name, value)| {
        let is_ours = OWN_PREFIXES.iter().any(|prefix| name.as_str().starts_with(prefix))
            || has_key(value.as_bytes())
            || (*name == AUTHORIZATION && is_our_login(value.as_bytes()));
        !is_ours
            && name.as_str().bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
    });
    kept.map(|(name, value)| (name.clone(), value.clone())).collect()
}
