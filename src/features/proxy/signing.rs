//! The headers that a pre-configured proxy adds, such as a signature of the filled body.

use hyper::Method;
use hyper::header::HeaderName;
use reqwest::Url;
use serde_json::json;

use super::escapes::{header_value, one_line, spellings};
use super::request::{CONFIGURED_SECRET_BYTES_MIN, Filled};
use crate::domain::proxy::ProxySettings;
use crate::domain::text::quotable;
use crate::domain::{Error, Result, Timestamp};
use crate::expression::{self, Piece, Scope, reads, text_of};

/// They replace the caller's headers of the same names.
pub fn add_headers(
    call: &mut Filled,
    settings: &ProxySettings,
    method: &Method,
    url: &Url,
) -> Result<()> {
    let sources = &settings.added.request_headers;
    let is_signed = sources.values().any(|source| reads(source, "body"));
    let body = is_signed.then(|| str::from_utf8(&call.body)).transpose();
    let variables = json!({
        "config": settings.configuration,
        "body": body.map_err(|_| Error::invalid("", "the proxy's request_headers read the body, so it must be UTF-8"))?,
        "method": method.as_str(),
        "path": url.path(),
        "query": url.query().unwrap_or_default(),
        "timestamp": Timestamp::now().micros() / 1_000_000,
    });
    for (name, source) in sources {
        let failed = |error| Error::invalid(format!("request_headers.{}", quotable(name)), error);
        let mut value = String::new();
        for piece in expression::split(source).map_err(failed)? {
            let chain = match piece {
                Piece::Text(text) => {
                    value += text;
                    continue;
                }
                Piece::Output(chain) => format!("{{{{{chain}}}}}"),
            };
            let output =
                expression::evaluate(&chain, &Scope::of_members(&variables)).map_err(failed)?;
            if output.is_array() {
                let cause =
                    "gives a list, such as a hash's bytes; end it with to_base16 or to_base64";
                return Err(Error::invalid(format!("request_headers.{}", quotable(name)), cause));
            }
            let text = text_of(&output);
            // It may be a secret in another encoding, or a piece of one.
            let is_secret = text.len() >= CONFIGURED_SECRET_BYTES_MIN && reads(&chain, "config");
            if is_secret || reads(&chain, "body") {
                spellings(&text).for_each(|it| call.echoes.add_made(&it));
            }
            value += &text;
        }
        let value = header_value(&one_line(value)?)?;
        call.headers.insert(HeaderName::try_from(name).map_err(Error::internal)?, value);
    }
    Ok(())
}
