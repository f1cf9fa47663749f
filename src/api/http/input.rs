//! Refuses the parts of a request that its route would otherwise pass over.

use std::collections::BTreeMap;

use axum::http::header::IF_MATCH;
use axum::http::request::Parts;
use itertools::Itertools;
use percent_encoding::percent_decode_str;
use serde::de::IgnoredAny;

use super::audited::NOTES;
use super::params::{Params, known_reason};
use super::route::{Kind, Route};
use crate::domain::text::quotable;
use crate::domain::{Error, Fault, Result, json};

/// All that a strict route reads.
#[derive(Clone, Copy)]
pub struct Input {
    pub parameters: &'static [&'static str],
    pub has_body: bool,
}

/// Of several, the strictest holds.
const REPEATABLE: &str = "transform";
/// They then ask for the first page, and for every token.
const MAY_BE_EMPTY: [&str; 2] = ["cursor", "query"];

/// How the names of the headers that we read start.
const OWN_HEADERS: [&str; 4] = ["bt-", "vault-", "x-tenant-id", "if-match"];
const OTHER_CONDITIONS: [&str; 2] = ["If-None-Match", "If-Unmodified-Since"];

impl Route {
    pub(super) fn check_input(&self, head: &Parts, body: &[u8]) -> Result<()> {
        let is_write = matches!(self.kind, Kind::Write | Kind::HeldWrite);
        if is_write && !self.is_conditional && head.headers.contains_key(IF_MATCH) {
            let cause = "is not taken by this route; use PATCH or DELETE /tokens/{id}, or an event's if_revision";
            return Err(Error::invalid("If-Match", cause));
        }
        if let Some(name) =
            OTHER_CONDITIONS.iter().find(|name| is_write && head.headers.contains_key(**name))
        {
            return Err(Error::invalid(*name, "is not taken by any write"));
        }
        // The proxy passes its query string on as it is.
        let query =
            head.uri.query().filter(|_| !matches!(self.kind, Kind::Relay)).unwrap_or_default();
        percent_decode_str(query)
            .decode_utf8()
            .map_err(|_| Error::invalid("query string", "is not UTF-8"))?;
        for (name, value) in head
            .headers
            .iter()
            .filter(|(name, _)| OWN_HEADERS.iter().any(|own| name.as_str().starts_with(own)))
        {
            str::from_utf8(value.as_bytes())
                .map_err(|_| Error::invalid(quotable(name.as_str()), "is not UTF-8"))?;
        }
        self.input.map_or(Ok(()), |input| input.check(head, body))
    }
}

impl Input {
    fn check(self, head: &Parts, body: &[u8]) -> Result<()> {
        let params = Params::of(head);
        let names = || params.iter().map(|(name, _)| name);
        if let Some(name) =
            names().find(|name| !self.parameters.contains(name) && !NOTES.contains(name))
        {
            return Err(Error::invalid(quotable(name), "is not a known parameter"));
        }
        if let Some(name) = names().filter(|name| *name != REPEATABLE).duplicates().next() {
            return Err(Error::invalid(name, "is given twice"));
        }
        // A filter from a variable that is not set would match everything.
        let is_lost = |(name, value): &(&str, &str)| {
            value.is_empty() && !MAY_BE_EMPTY.contains(name) && !NOTES.contains(name)
        };
        if let Some((name, _)) = params.iter().find(is_lost) {
            return Err(Error::invalid(name, "is empty; give a value, or leave it out"));
        }
        params.get("reason").map(known_reason).transpose()?;
        let body = json::without_bom(body).trim_ascii();
        if self.has_body || body.is_empty() {
            return Ok(());
        }
        // Some clients send `{}` or `null` in place of no body.
        let members: Option<BTreeMap<String, IgnoredAny>> = json::parse(body)?;
        let first = members.and_then(|members| members.into_keys().next());
        first.map_or(Ok(()), |name| Err(Error::invalid(quotable(&name), Fault::UNKNOWN)))
    }
}
