//! One authenticated request, with its body read.

use std::sync::Arc;

use axum::extract::RawPathParams;
use axum::http::request::Parts;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::body::Held;
use super::params::Params;
use crate::access::Caller;
use crate::api::Service;
use crate::domain::{Result, json};
use crate::vault::{Reader, Vault};

pub struct Call {
    pub service: Arc<Service>,
    pub caller: Caller,
    /// The API key that was presented. Empty for a certificate.
    pub key: Zeroizing<String>,
    pub head: Arc<Parts>,
    pub body: Bytes,
    /// The byte that is still to come, on a route that takes held bodies.
    pub held: Option<Held>,
    /// The values of the route's `{name}` parts.
    pub(super) path: RawPathParams,
}

impl Call {
    pub fn vault(&self) -> &Arc<Vault> {
        &self.service.vault
    }

    pub fn reader(&self) -> Reader<'_> {
        self.service.vault.reader(&self.caller)
    }

    pub fn path(&self, name: &str) -> &str {
        self.path.iter().find(|(known, _)| *known == name).map_or("", |(_, value)| value)
    }

    pub fn params(&self) -> Params {
        Params::of(&self.head)
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        header(&self.head, name)
    }

    /// An empty body reads as `{}`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let is_empty = self.body.trim_ascii().is_empty();
        json::parse(if is_empty { b"{}" } else { json::without_bom(&self.body) })
    }
}

/// An empty header counts as absent.
pub fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    str::from_utf8(head.headers.get(name)?.as_bytes())
        .ok()
        .map(str::trim)
        .filter(|value| !value.is_empty())
}
