//! Lists and searches, in both versions.

use std::collections::BTreeMap;

use axum::response::Response;
use itertools::Itertools;
use serde::Deserialize;

use super::pages::{self, Offset};
use super::view::TokenObject;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::params::Params;
use crate::domain::application::Permission;
use crate::domain::text::{check_count, folded};
use crate::domain::{Error, Result, json};
use crate::query::{self, Case, Field, QUERY_TERMS_MAX, Query};
use crate::vault::{Found, Page, Reader, Shown};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "TokenSearch"))]
pub struct Search {
    query: Option<String>,
    page: Option<u64>,
    size: Option<usize>,
    start: Option<String>,
}

pub async fn search(call: Call) -> Result<Response> {
    let request: Search = call.json()?;
    if request.start.is_some_and(|start| !start.is_empty()) {
        return Err(Error::invalid("start", "is for /v2/tokens/search; use page here"));
    }
    let query = query::parse(&request.query.unwrap_or_default())?;
    by_offset(&call, Permission::TokenSearch, query, Offset::new(request.page, request.size)?)
}

pub async fn list(call: Call) -> Result<Response> {
    let params = call.params();
    check_count("query", params.iter().count(), QUERY_TERMS_MAX)?;
    let mut filters = metadata_filters(&params)?;
    for (name, field) in [("id", Field::Id), ("type", Field::Type)] {
        filters.extend(params.get(name).map(|_| Query::any_of(field, params.all(name))));
    }
    by_offset(&call, Permission::TokenRead, Query::And(filters), Offset::of(&params)?)
}

pub async fn search_v2(call: Call) -> Result<Response> {
    let request: Search = call.json()?;
    if request.page.is_some_and(|page| page != 1) {
        return Err(Error::invalid("page", "is for /tokens/search; use start here"));
    }
    let terms = match query::parse(&request.query.unwrap_or_default())? {
        Query::And(terms) => terms,
        term => vec![term],
    };
    by_cursor(&call, Permission::TokenSearch, terms, request.start.as_deref(), request.size)
}

pub async fn list_v2(call: Call) -> Result<Response> {
    let params = call.params();
    let mut terms = metadata_filters(&params)?;
    for (name, field) in [
        ("id", Field::Id),
        ("type", Field::Type),
        ("container", Field::Container),
        ("fingerprint", Field::Fingerprint),
    ] {
        terms.extend(params.all(name).map(|value| Query::is(field, value)));
    }
    by_cursor(&call, Permission::TokenRead, terms, params.get("start"), params.number("size")?)
}

fn by_offset(
    call: &Call,
    permission: Permission,
    query: Query,
    offset: Offset,
) -> Result<Response> {
    let page = Page { skip: offset.skip(), size: offset.size, ..Page::default() };
    let (found, tokens) = find(call, &call.reader(), permission, query, page)?;
    offset.reply(found.total, tokens)
}

fn by_cursor(
    call: &Call,
    permission: Permission,
    terms: Vec<Query>,
    start: Option<&str>,
    size: Option<usize>,
) -> Result<Response> {
    let reader = call.reader();
    let page = Page {
        after: reader.open_page(None, "start", start)?,
        size: pages::page_size(size, 1)?,
        may_end_early: true,
        ..Page::default()
    };
    let query = version_2_query(call, permission, terms)?;
    let (found, tokens) = find(call, &reader, permission, query, page)?;
    pages::cursor_reply(reader.seal_page(None, found.next)?, tokens)
}

fn find(
    call: &Call,
    reader: &Reader<'_>,
    permission: Permission,
    query: Query,
    page: Page,
) -> Result<(Found, Listing)> {
    let (tenant_id, mut tokens) = (call.caller.tenant()?.id, Listing::new());
    let show = |shown: Shown<&str>| tokens.push(&TokenObject::read(&shown, tenant_id));
    Ok((reader.search(permission, query.active_by_default(), page, show)?, tokens))
}

/// Version 2 minds case. It takes a container with all below it, one other field, or both.
fn version_2_query(call: &Call, permission: Permission, terms: Vec<Query>) -> Result<Query> {
    let unsupported = || {
        Error::invalid(
            "query",
            "may have a container, one of type, fingerprint, data and metadata.KEY, \
             or both joined by AND",
        )
    };
    let (mut subtree, mut other) = (None, None);
    for term in terms {
        let (slot, term) = match term {
            Query::Is(Field::Container, path) | Query::ContainerPrefix(path) => {
                (&mut subtree, call.caller.subtree(permission, &path)?)
            }
            Query::Is(Field::Type | Field::Fingerprint, _) => (&mut other, term),
            Query::Data(value, _) => (&mut other, Query::Data(value, Case::Exact)),
            Query::Metadata { key, value, .. } => {
                (&mut other, Query::Metadata { key, value, case: Case::Exact })
            }
            _ => return Err(unsupported()),
        };
        if slot.replace(term).is_some() {
            return Err(unsupported());
        }
    }
    Ok(Query::And(subtree.into_iter().chain(other).collect()))
}

/// Clients send `metadata.k=v`, `metadata[k]=v` or `metadata={"k":"v"}`. A key counts once.
fn metadata_filters(params: &Params) -> Result<Vec<Query>> {
    let mut pairs = Vec::new();
    for (name, value) in params.iter() {
        let key = name
            .strip_prefix("metadata.")
            .or_else(|| name.strip_prefix("metadata[")?.strip_suffix(']'));
        pairs.extend(key.map(|key| (key.to_owned(), value.to_owned())));
    }
    for text in params.all("metadata") {
        pairs.extend(
            json::parse::<BTreeMap<String, String>>(text.as_bytes())
                .map_err(|error| error.under("metadata"))?,
        );
    }
    check_count("metadata", pairs.len(), QUERY_TERMS_MAX)?;
    let distinct = pairs.into_iter().unique_by(|(key, _)| folded(key).into_owned());
    Ok(distinct.map(|(key, value)| Query::Metadata { key, value, case: Case::Ignored }).collect())
}
