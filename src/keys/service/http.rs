//! What the services that speak HTTP share.

use std::error::Error;
use std::time::Duration;

use crate::backend::retry;
use axum::http;
use backon::BackoffBuilder;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use reqwest::{Certificate, Client, Url};
use serde_json::Value;

use crate::backend::tls;
use crate::domain::origin::is_loopback;

const CONNECT_WITHIN: Duration = Duration::from_secs(3);
const ANSWER_WITHIN: Duration = Duration::from_secs(10);
const ASKED_PAUSE_MAX: Duration = Duration::from_secs(10);
const REPLY_BYTES_MAX: usize = 1 << 20;
const CAUSE_CHARS_MAX: usize = 300;

/// A master key is sent there.
pub fn endpoint(text: &str) -> Result<Url, String> {
    match Url::parse(text).map_err(|error| format!("the service's address is no URL: {error}"))? {
        url if !url.username().is_empty() || url.password().is_some() => {
            Err("the service's address may have no user name or password".into())
        }
        url if url.scheme() == "https" || (url.scheme() == "http" && is_loopback(&url)) => Ok(url),
        _ => Err("the service must use https, unless its host is a loopback address".into()),
    }
}

/// Tries again, briefly, while the service says that it is busy. With a file of `authorities`, it trusts only those.
pub async fn send(
    request: http::Request<Bytes>,
    authorities: Option<String>,
) -> Result<http::Response<Bytes>, String> {
    let mut pauses = retry::BRIEFLY.build();
    loop {
        let reply = send_once(request.clone(), authorities.clone()).await?;
        let asked = retry::asked_pause(reply.headers()).unwrap_or_default();
        match pauses.next().filter(|_| is_busy(&reply) && asked <= ASKED_PAUSE_MAX) {
            Some(pause) => tokio::time::sleep(pause.max(asked)).await,
            None => return Ok(reply),
        }
    }
}

/// AWS throttles with a 400. A Vault node that lags answers 412, and one without a leader 503.
fn is_busy(reply: &http::Response<Bytes>) -> bool {
    let says = |word: &str| memchr::memmem::find(reply.body(), word.as_bytes()).is_some();
    match reply.status().as_u16() {
        400 => says("Throttling") || says("IDPCommunicationError"),
        status => [412, 429, 500, 502, 503, 504].contains(&status),
    }
}

/// It follows no redirect.
async fn send_once(
    request: http::Request<Bytes>,
    authorities: Option<String>,
) -> Result<http::Response<Bytes>, String> {
    tls::install_provider();
    let request = reqwest::Request::try_from(request).map_err(root_cause)?;
    let mut client = Client::builder()
        .connect_timeout(CONNECT_WITHIN)
        .timeout(ANSWER_WITHIN)
        .redirect(reqwest::redirect::Policy::none());
    if request.url().scheme() == "http" {
        // The system may have no certificates to load, and a proxy would see the key.
        client = client.tls_certs_only([]).no_proxy();
    } else if let Some(path) = authorities {
        let pem = std::fs::read(&path).map_err(|error| format!("cannot read {path}: {error}"))?;
        client = client.tls_certs_only(Certificate::from_pem_bundle(&pem).map_err(root_cause)?);
    }
    let unreachable = |error| format!("it cannot be reached: {}", root_cause(error));
    let mut reply =
        client.build().map_err(root_cause)?.execute(request).await.map_err(unreachable)?;
    let mut body = Vec::new();
    while let Some(chunk) = reply.chunk().await.map_err(unreachable)? {
        body.extend_from_slice(&chunk);
        if body.len() > REPLY_BYTES_MAX {
            return Err("its reply is over 1 MiB".into());
        }
    }
    let mut whole = http::Response::new(body.into());
    (*whole.status_mut(), *whole.headers_mut()) = (reply.status(), reply.headers().clone());
    Ok(whole)
}

/// The JSON of a success. A failure's text is the cause, without `secrets`, which a proxy may echo.
pub fn answer(reply: &http::Response<Bytes>, secrets: &[&str]) -> Result<Value, String> {
    if reply.status().is_success() {
        return serde_json::from_slice(reply.body()).map_err(|_| "its reply is no JSON".into());
    }
    let text = str::from_utf8(reply.body()).unwrap_or("a body that is not UTF-8").to_owned();
    let secrets = secrets.iter().filter(|secret| !secret.is_empty());
    let text = secrets.fold(text, |text, secret| text.replace(secret, "…"));
    Err(format!("it answered {}: {}", reply.status().as_u16(), printable(&text)))
}

pub fn printable(cause: &str) -> String {
    cause.chars().filter(|c| !c.is_control()).take(CAUSE_CHARS_MAX).collect()
}

pub fn decoded(member: &Value) -> Result<Vec<u8>, String> {
    let bytes = member.as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
    bytes.ok_or_else(|| "its reply holds no key".into())
}

fn root_cause(error: reqwest::Error) -> String {
    let causes = std::iter::successors(Some(&error as &dyn Error), |&cause| cause.source());
    causes.last().map(ToString::to_string).unwrap_or_default()
}
