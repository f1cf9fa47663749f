//! One authenticated request, with its body read.

use std::sync::Arc;

use axum::extract::RawPathParams;
use axum::http::request::Parts;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use zeroize::Zeroizing;

use super::body::Held;
use super::params::{Params, header};
use crate::access::Caller;
use crate::api::Service;
use crate::budget;
use crate::domain::limits::EVENTS_MAX;
use crate::domain::text::check_count;
use crate::domain::{Result, json};
use crate::vault::{Reader, Vault};

/// Not worth the scan that tells its size as a tree.
const SMALL_BODY_BYTES: usize = 512;

pub struct Call {
    pub service: Arc<Service>,
    pub caller: Caller,
    /// The API key or JWT that was presented. Empty for a certificate.
    pub key: Zeroizing<String>,
    pub head: Arc<Parts>,
    pub body: Bytes,
    /// The byte that is still to come, on a route that takes held bodies.
    pub held: Option<Held>,
    /// The values of the route's `{name}` parts.
    pub(super) path: Arc<RawPathParams>,
}

impl Call {
    /// What the parameter `cursor` holds, if it is given.
    pub fn cursor<T: serde::de::DeserializeOwned>(&self, purpose: &str) -> Result<Option<T>> {
        let open = |cursor| self.reader().open_cursor(purpose, "cursor", cursor);
        self.params().get("cursor").map(open).transpose()
    }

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

    /// What it parses to is charged to the request's memory.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let parsed = json::parse(self.text())?;
        if self.body.len() > SMALL_BODY_BYTES {
            budget::hold(json::tree_bytes(self.text()))?;
        }
        Ok(parsed)
    }

    /// Reads a list of up to 1,000 items. `read` should keep no tree, so that only one exists at a time.
    pub fn json_items<T: DeserializeOwned, U>(
        &self,
        mut read: impl FnMut(T) -> Result<U>,
    ) -> Result<Vec<U>> {
        let items: Vec<&RawValue> = json::parse_outline(self.text())?;
        check_count("", items.len(), EVENTS_MAX)?;
        let item = |(at, raw): (usize, &RawValue)| {
            json::parse(raw.get().as_bytes())
                .and_then(&mut read)
                .map_err(|error| error.under(&format!("[{at}]")))
        };
        items.into_iter().enumerate().map(item).collect()
    }

    /// The body's JSON. An empty one reads as `{}`.
    pub fn text(&self) -> &[u8] {
        if self.body.trim_ascii().is_empty() { b"{}" } else { json::without_bom(&self.body) }
    }
}
