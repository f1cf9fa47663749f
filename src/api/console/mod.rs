//! One page for people. It is a client of the public APIs, so it has only its caller's rights.

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::http::HeaderName;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use itertools::Itertools;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;

use super::http::params::Params;
use crate::domain::origin::plain_origin;
use crate::domain::tenant::DEFAULT_TENANT;
use crate::features::admin::Admin;

/// Trusted types make the browser refuse to parse any string as markup, stored text included.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'; connect-src 'self'";
const PAGE: &str = include_str!("index.html");

macro_rules! files {
    ($($name:literal),*) => { [$(($name, include_str!($name))),*] };
}

const FILES: &[(&str, &str)] = &files![
    "action.js",
    "address.js",
    "api.js",
    "applications.js",
    "audit.js",
    "charts.js",
    "dom.js",
    "history.js",
    "icon.svg",
    "inbox.js",
    "indexes.js",
    "listing.js",
    "login.js",
    "main.js",
    "person.js",
    "rights.js",
    "search.js",
    "status.js",
    "stores.js",
    "style.css",
    "subscriptions.js",
    "token.js",
    "views.js"
];

pub fn router(admin: &Arc<Admin>) -> Router {
    let admin = Arc::clone(admin);
    let router = Router::new()
        .route("/console", get(async move |request| page(&admin, request)))
        .route("/console/", get(async || Redirect::permanent("../console")));
    FILES.iter().fold(router, |router, &(name, text)| {
        let kind = match name.rsplit('.').next() {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            _ => "image/svg+xml",
        };
        router.route(
            &format!("/console/{name}"),
            get(async move || (headers(kind, POLICY.into()), text)),
        )
    })
}

/// It offers the providers of the tenant in its address. A provider sends people back without
/// that, so the page may call any tenant's.
fn page(admin: &Admin, request: Request) -> Response {
    let params = Params::of(&request.into_parts().0);
    let issuers = admin.console_issuers(params.get("tenant").unwrap_or(DEFAULT_TENANT));
    let offered = issuers.iter().filter(|(_, is_offered)| *is_offered);
    let logins = offered.map(|(issuer, _)| json!({"name": issuer.name, "client": issuer.console}));
    let logins = serde_json::Value::from_iter(logins).to_string();
    let page = PAGE.replace("LOGINS", &utf8_percent_encode(&logins, NON_ALPHANUMERIC).to_string());
    let clients = issuers.iter().flat_map(|(issuer, _)| &issuer.console);
    let origins = clients.filter_map(|client| plain_origin(&client.token_endpoint)).unique();
    let policy = origins.fold(POLICY.to_owned(), |policy, origin| format!("{policy} {origin}"));
    (headers("text/html; charset=utf-8", policy), page).into_response()
}

fn headers(kind: &str, policy: String) -> [(HeaderName, String); 3] {
    [
        (CONTENT_TYPE, kind.into()),
        (CONTENT_SECURITY_POLICY, policy),
        (REFERRER_POLICY, "no-referrer".into()),
    ]
}
