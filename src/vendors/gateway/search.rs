//! `tokenSearch`, and its pages.

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};

use super::criterion::Criterion;
use super::exchange::{Answer, Exchange};
use super::record::Record;
use crate::api::http::params::bounded;
use crate::domain::application::Permission;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::{Error, Ordinal};
use crate::query::Query;
use crate::vault::Page;

pub const PARAMETERS: &[&str] = &["query", "limit", "nextPage"];
pub const LIMIT_DEFAULT: usize = 100;
const CURSOR_PURPOSE: &str = "gateway search";

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(rename = "GatewaySearch"))]
#[serde(rename_all = "camelCase")]
pub struct Results {
    /// Absent if nothing matches.
    #[serde(skip_serializing_if = "Option::is_none")]
    page: Option<Records>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_page: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
struct Records {
    token: Vec<Record>,
}

/// Clients send the cursor alone, so it carries the whole search.
#[derive(Serialize, Deserialize)]
struct Cursor {
    criterion: Criterion,
    limit: usize,
    before: Option<[u8; 4]>,
}

pub async fn search(exchange: &Exchange) -> Answer<Results> {
    let (params, reader) = (&exchange.params, exchange.call.reader());
    let cursor = match (params.get("nextPage"), params.get("query")) {
        (Some(sealed), _) => reader.open_cursor(CURSOR_PURPOSE, "nextPage", sealed)?,
        (None, Some(query)) => {
            Cursor { criterion: Criterion::parse(query)?, limit: LIMIT_DEFAULT, before: None }
        }
        (None, None) => return Err(Error::required("query")),
    };
    let limit = bounded("limit", params.number("limit")?, cursor.limit, 1..=PAGE_TOKENS_MAX)?;
    let after = cursor.before.map(|bytes| Ordinal::from_be_bytes(bytes).into());
    let page = Page { after, size: limit, may_end_early: true, ..Page::default() };
    let query = cursor.criterion.query()?.and(Query::Account).active_by_default();
    let mut records = Vec::new();
    // A record is small, whatever its token holds.
    let found = reader.search(Permission::TokenSearch, query, page, |shown| {
        Record::of(&shown, exchange).map(|record| records.push(record)).map(|()| 0)
    })?;
    let page = (!records.is_empty()).then_some(Records { token: records });
    let next =
        found.next.map(|last| Cursor { limit, before: Some(last.ordinal.to_be_bytes()), ..cursor });
    let next_page = next.map(|next| reader.seal_cursor(CURSOR_PURPOSE, &next)).transpose()?;
    Ok((StatusCode::OK, Results { page, next_page }))
}
