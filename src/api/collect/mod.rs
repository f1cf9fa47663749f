//! The card form: a script for the merchant's page, and the frame that it mounts.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::get;

use super::http::audited::audited;
use super::http::params::Params;
use super::{Service, problem};
use crate::access::Caller;
use crate::domain::{Denial, Error, Result};

pub const FORM_PATH: &str = "/collect/form";
/// No image and no font, so that no style can carry a keystroke out.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'; trusted-types 'none'";
const PAGE: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";

type File = (&'static str, &'static str, &'static str);

const FILES: &[File] = &[
    ("/collect.js", SCRIPT, include_str!("collect.js")),
    ("/collect/card.js", SCRIPT, include_str!("card.js")),
    ("/collect/form.js", SCRIPT, include_str!("form.js")),
    ("/collect/form.css", "text/css; charset=utf-8", include_str!("form.css")),
];
const DEMO_FILES: &[File] = &[("/demo", PAGE, include_str!("demo.html"))];

pub fn router(service: &Arc<Service>) -> Router {
    let files = FILES.iter().chain(DEMO_FILES.iter().filter(|_| service.is_demo));
    let service = Arc::clone(service);
    let form = get(async move |request: Request| {
        let head = request.into_parts().0;
        let run = async {
            match public_caller(&service, &head) {
                Ok(caller) => (form(&caller, &head), Some(caller)),
                Err(error) => (Err(error), None),
            }
        };
        let finish = |outcome: Result<Response>, _: &Parts, _: Option<&str>| {
            outcome.unwrap_or_else(|it| problem::native(&it))
        };
        audited(&service, "GET /collect/form", &head, finish, run).await
    });
    files.fold(Router::new().route(FORM_PATH, form), |router, &(path, kind, text)| {
        router.route(path, get(async move || ([(CONTENT_TYPE, kind)], text)))
    })
}

/// A frame can send no header, and a public key is no secret.
fn public_caller(service: &Service, head: &Parts) -> Result<Caller> {
    let address = service.client_of(head).ok_or(Error::Unauthenticated)?;
    let caller = service.vault.log_in(address, Params::of(head).get("key").unwrap_or_default())?;
    service.vault.admit(&caller, Some(address)).map(|()| caller)
}

/// The frame's script believes the `origin` in its address, since it is served for no other.
fn form(caller: &Caller, head: &Parts) -> Result<Response> {
    let (params, application) = (Params::of(head), &caller.application);
    let mut named = params.all("origin").peekable();
    if named.peek().is_none() || !named.all(|origin| application.allows_origin(origin)) {
        return Err(Denial::Origin.into());
    }
    let policy =
        format!("{POLICY}; frame-ancestors {}", application.added.allowed_origins.join(" "));
    let headers = [
        (CONTENT_TYPE, PAGE),
        (CONTENT_SECURITY_POLICY, &policy),
        (REFERRER_POLICY, "same-origin"),
    ];
    Ok((headers, include_str!("form.html")).into_response())
}
