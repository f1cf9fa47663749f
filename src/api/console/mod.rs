//! One page for people. It is a client of the native API, so it has only its key's rights.

use axum::Router;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::routing::get;

/// Trusted types make the browser refuse to parse any string as markup, stored text included.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";
const SCRIPT: &str = "text/javascript; charset=utf-8";

const FILES: &[(&str, &str, &str)] = &[
    ("/console", "text/html; charset=utf-8", include_str!("index.html")),
    ("/console/style.css", "text/css; charset=utf-8", include_str!("style.css")),
    ("/console/icon.svg", "image/svg+xml", include_str!("icon.svg")),
    ("/console/api.js", SCRIPT, include_str!("api.js")),
    ("/console/charts.js", SCRIPT, include_str!("charts.js")),
    ("/console/dom.js", SCRIPT, include_str!("dom.js")),
    ("/console/history.js", SCRIPT, include_str!("history.js")),
    ("/console/main.js", SCRIPT, include_str!("main.js")),
    ("/console/search.js", SCRIPT, include_str!("search.js")),
    ("/console/status.js", SCRIPT, include_str!("status.js")),
    ("/console/token.js", SCRIPT, include_str!("token.js")),
];

pub fn router() -> Router {
    let slash = get(async || axum::response::Redirect::permanent("../console"));
    FILES.iter().fold(Router::new().route("/console/", slash), |router, &(path, kind, text)| {
        let headers = [
            (CONTENT_TYPE, kind),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "no-referrer"),
        ];
        router.route(path, get(async move || (headers, text)))
    })
}
