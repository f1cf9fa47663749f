//! One authenticated request, with its body read.

use std::sync::Arc;

use axum::body::Body;
use axum::http::header::{AUTHORIZATION, CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use axum::http::request::Parts;
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::Service;
use super::body::{self, Held};
use super::params::Params;
use super::server::Peer;
use crate::access::Caller;
use crate::domain::{Denial, Error, Result, json};
use crate::vault::{Reader, Vault};

const EVENTS_PATH: &str = "/vault/v1/events";
const POSITION: HeaderName = HeaderName::from_static("vault-position");
/// Room for a page of 20 tokens.
const REPLY_BYTES_USUAL: usize = 16 << 10;

pub struct Call {
    pub service: Arc<Service>,
    pub caller: Caller,
    /// The API key that was presented. Empty for a certificate.
    pub key: Zeroizing<String>,
    pub head: Arc<Parts>,
    pub body: Bytes,
    /// Only a publish can have a byte still to come.
    pub held: Option<Held>,
    /// The values of the route's `{name}` parts.
    path: Vec<(String, String)>,
}

impl Call {
    /// Only for a known caller, so that a stranger cannot make us buffer a body.
    pub async fn read(
        service: Arc<Service>,
        caller: Caller,
        key: Zeroizing<String>,
        head: Arc<Parts>,
        pattern: &str,
        body: Body,
    ) -> Result<Self> {
        service.vault.admit(&caller)?;
        let (body, held) = match pattern {
            EVENTS_PATH => body::read_ahead(&head, body).await?,
            _ => (body::read(&head, body).await?, None),
        };
        let path = path_values(pattern, head.uri.path());
        Ok(Self { service, caller, key, head, body, held, path })
    }

    pub fn vault(&self) -> &Arc<Vault> {
        &self.service.vault
    }

    pub fn reader(&self) -> Reader<'_> {
        self.service.vault.reader(&self.caller)
    }

    pub fn path(&self, name: &str) -> &str {
        self.path.iter().find(|(known, _)| known == name).map_or("", |(_, value)| value)
    }

    pub fn params(&self) -> Params {
        Params::of(&self.head)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        header(&self.head, name)
    }

    /// An empty body reads as `{}`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        json::parse(if self.body.trim_ascii().is_empty() {
            b"{}"
        } else {
            json::without_bom(&self.body)
        })
    }
}

/// An empty header counts as absent.
pub fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    str::from_utf8(head.headers.get(name)?.as_bytes())
        .ok()
        .map(str::trim)
        .filter(|value| !value.is_empty())
}

pub fn json(value: &impl Serialize) -> Result<Response> {
    let mut body = Vec::with_capacity(REPLY_BYTES_USUAL);
    serde_json::to_writer(&mut body, value).map_err(Error::internal)?;
    Ok(([(CONTENT_TYPE, HeaderValue::from_static("application/json"))], body).into_response())
}

pub fn created(value: &impl Serialize) -> Result<Response> {
    json(value).map(|reply| (StatusCode::CREATED, reply).into_response())
}

pub fn empty(status: StatusCode) -> Result<Response> {
    Ok(status.into_response())
}

pub fn with_common_headers(mut reply: Response, vault: &Vault) -> Response {
    let headers = reply.headers_mut();
    headers.insert(POSITION, vault.position().into());
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    reply
}

/// A certificate counts only on the routes of a merchant, and only if no key is sent.
pub async fn identify(
    vault: &Vault,
    head: &Parts,
    pattern: &str,
) -> Result<(Caller, Zeroizing<String>)> {
    vault.reach(header(head, "vault-min-position")).await?;
    let peer = head.extensions.get::<Arc<Peer>>().ok_or(Error::Unauthenticated)?;
    if let Some((key, merchant)) = credentials(head) {
        let caller = vault.log_in(peer.address.ip(), &key)?;
        let is_own = merchant.is_none_or(|name| name == caller.application.name);
        return if is_own { Ok((caller, key)) } else { Err(Error::Unauthenticated) };
    }
    let chain = peer
        .certificates
        .as_ref()
        .filter(|_| pattern.contains("{merchant}") && !head.headers.contains_key(AUTHORIZATION));
    let subject = chain.ok_or(Error::Unauthenticated)?.subject().ok_or(Denial::Certificate)?;
    Ok((vault.authenticate_certified(&subject.tenant, &subject.application)?, Zeroizing::default()))
}

pub fn bearer(authorization: &str) -> Option<&str> {
    let (scheme, key) = authorization.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| key.trim())
}

/// The key, and the application that it is claimed for.
fn credentials(head: &Parts) -> Option<(Zeroizing<String>, Option<String>)> {
    if let Some(key) = header(head, "bt-api-key") {
        return Some((key.to_owned().into(), None));
    }
    let authorization = header(head, AUTHORIZATION.as_str())?;
    if let Some(key) = bearer(authorization) {
        return Some((key.to_owned().into(), None));
    }
    let (scheme, value) = authorization.split_once(' ')?;
    let pair = Zeroizing::new(
        BASE64_STANDARD
            .decode(value.trim())
            .ok()
            .filter(|_| scheme.eq_ignore_ascii_case("basic"))?,
    );
    let (user, password) = str::from_utf8(&pair).ok()?.split_once(':')?;
    Some((password.to_owned().into(), Some(user.strip_prefix("merchant.")?.to_owned())))
}

fn path_values(pattern: &str, path: &str) -> Vec<(String, String)> {
    let named = pattern.split('/').zip(path.split('/')).filter_map(|(part, value)| {
        let name = part.strip_prefix('{')?.strip_suffix('}')?;
        Some((
            name.to_owned(),
            percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned(),
        ))
    });
    named.collect()
}
