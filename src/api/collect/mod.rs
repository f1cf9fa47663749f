//! Frames that take a secret from a visitor or show one, and the script that mounts them in a page.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::extract::Request;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use itertools::Itertools;

use super::http::audited::audited;
use super::http::params::{Params, header};
use super::{Service, problem};
use crate::access::Caller;
use crate::domain::data::brand::Brand;
use crate::domain::origin::plain_origin;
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
    ("/collect/fields.js", SCRIPT, include_str!("fields.js")),
    ("/collect/form.js", SCRIPT, include_str!("form.js")),
    ("/collect/frame.js", SCRIPT, include_str!("frame.js")),
    ("/collect/look.js", SCRIPT, include_str!("look.js")),
    ("/collect/show.js", SCRIPT, include_str!("show.js")),
    ("/collect/texts.js", SCRIPT, include_str!("texts.js")),
    ("/collect/vault.js", SCRIPT, include_str!("vault.js")),
    ("/collect/frame.css", "text/css; charset=utf-8", include_str!("frame.css")),
];
const DEMO_FILES: &[File] = &[("/demo", PAGE, include_str!("demo.html"))];

/// The form checks a card's length by the vault's own table.
static FRAME: LazyLock<String> = LazyLock::new(|| {
    let prefixes = serde_json::json!(Brand::prefixes().collect_vec());
    include_str!("frame.html").replace("$prefixes", &prefixes.to_string())
});

pub fn router(service: &Arc<Service>) -> Router {
    let files = FILES.iter().chain(DEMO_FILES.iter().filter(|_| service.is_demo));
    let service = Arc::clone(service);
    let form = get(async move |request: Request| {
        let head = request.into_parts().0;
        let run = async {
            match visitor(&service, &head).await {
                Ok(caller) => (frame(caller.as_ref(), &head), caller),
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

/// A public key is no secret, and comes in the address. A session's key must stay out of logs, so its frame
/// loads with none. The frame then asks for itself again, with the key in a header, before it does anything.
async fn visitor(service: &Service, head: &Parts) -> Result<Option<Caller>> {
    let params = Params::of(head);
    let Some(key) = header(head, "bt-api-key").or(params.get("key")) else { return Ok(None) };
    let address = service.client_of(head).ok_or(Error::Unauthenticated)?;
    let caller = service.vault.sign_in(address, key).await?;
    service.vault.admit(&caller, Some(address)).map(|()| Some(caller))
}

/// The frame's script believes the `origin` in its address, since it is served for no other.
fn frame(caller: Option<&Caller>, head: &Parts) -> Result<Response> {
    let params = Params::of(head);
    let origin = params.all("origin").exactly_one().ok();
    let origin =
        origin.filter(|it| plain_origin(it).as_deref() == Some(it)).ok_or(Denial::Origin)?;
    let listed = caller.map_or(Ok(&[][..]), |caller| caller.framing_origins(origin))?;
    let ancestors = if listed.is_empty() { origin } else { &listed.join(" ") };
    let headers = [
        (CONTENT_TYPE, PAGE),
        (CONTENT_SECURITY_POLICY, &format!("{POLICY}; frame-ancestors {ancestors}")),
        (REFERRER_POLICY, "same-origin"),
    ];
    Ok((headers, FRAME.as_str()).into_response())
}
