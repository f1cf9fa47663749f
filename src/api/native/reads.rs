//! Search, tokens, history and statistics.

use axum::response::Response;
use serde::{Deserialize, Serialize};

use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::params::bounded;
use crate::api::http::reply::json;
use crate::domain::application::Permission;
use crate::domain::json::Json;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::view::SearchPage;
use crate::domain::{Change, Error, Result, Timestamp, TokenType};
use crate::query::{self, Field, Measure, Query};
use crate::vault::{self, MonthCounts, Page, Shown, View};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// Without one, every active token matches.
    query: Option<String>,
    #[cfg_attr(test, schemars(range(max = PAGE_TOKENS_MAX)))]
    limit: Option<usize>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct History {
    /// Oldest first.
    #[cfg_attr(test, schemars(with = "Vec<PastEvent>"))]
    events: Vec<Json>,
    /// The cursor of the events before these, if there are more.
    earlier: Option<String>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct PastEvent {
    /// The type of a published event, or `token.rotated`.
    #[serde(rename = "type")]
    kind: &'static str,
    position: u64,
    occurred_at: Timestamp,
    /// The token after the event, if the caller may read it as it stood then.
    #[cfg_attr(test, schemars(with = "Option<crate::domain::view::TokenView>"))]
    token: Option<View>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ExpiryMonths {
    /// Ascending, without the months in which nothing expires.
    months: Vec<MonthCount>,
    never: u64,
    /// Cards whose expiry the caller may not see. Absent if there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    redacted: Option<u64>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct MonthCount {
    #[cfg_attr(test, schemars(pattern(r"^\d{4}-\d\d$")))]
    month: String,
    count: u64,
}

pub async fn search(call: Call) -> Result<Response> {
    let (request, reader): (Search, _) = (call.json()?, call.reader());
    let page = Page {
        before: reader.open_place("cursor", request.cursor.as_deref())?,
        skip: 0,
        size: bounded("limit", request.limit, 20, 0..=PAGE_TOKENS_MAX)?,
        may_end_early: true,
    };
    let query = query::parse(&request.query.unwrap_or_default())?.active_by_default();
    let mut tokens = Listing::new();
    let show = |shown: Shown| tokens.push(&shown.into_view(reader.now));
    let found = reader.search(Permission::TokenSearch, query, page, show)?;
    tokens.reply(&SearchPage {
        total: found.total,
        tokens: Vec::new(),
        next: reader.seal_place(found.next)?,
    })
}

pub async fn token(call: Call) -> Result<Response> {
    let reader = call.reader();
    json(&reader.token(call.path("id"))?.into_view(reader.now))
}

pub async fn history(call: Call) -> Result<Response> {
    let (reader, params) = (call.reader(), call.params());
    let render = |event: vault::PastEvent| {
        Json::of(&PastEvent {
            kind: event_type(event.change),
            position: event.position,
            occurred_at: event.occurred_at,
            token: event.token.map(|shown| shown.into_view(event.occurred_at)),
        })
    };
    let history = reader.history(call.path("id"), params.get("cursor"), render).await?;
    json(&History { events: history.events, earlier: history.earlier })
}

pub async fn expiry(call: Call) -> Result<Response> {
    let params = call.params();
    let query = query::parse(params.get("query").unwrap_or_default())?.active_by_default();
    let (measure, query) = match params.get("of") {
        Some("token") => (Measure::Expiry, query),
        Some("card") => {
            let cards = Query::any_of(
                Field::Type,
                [TokenType::Card.name(), TokenType::NetworkToken.name()],
            );
            (Measure::CardExpiry, query.and(cards))
        }
        _ => return Err(Error::invalid("of", "must be card or token")),
    };
    let MonthCounts { months, never, redacted } = call.reader().expiry_months(measure, query)?;
    let months =
        months.into_iter().map(|(month, count)| MonthCount { month: month.to_string(), count });
    json(&ExpiryMonths {
        months: months.collect(),
        never,
        redacted: (redacted > 0).then_some(redacted),
    })
}

pub async fn status(call: Call) -> Result<Response> {
    json(&call.vault().status())
}

fn event_type(change: Change) -> &'static str {
    match change {
        Change::Created => "token.created",
        Change::Updated => "token.updated",
        Change::Archived => "token.archived",
        Change::Restored => "token.restored",
        Change::Deleted => "token.deleted",
        Change::Rotated => "token.rotated",
        Change::ObjectUpdated => "object.updated",
        Change::ObjectDeleted => "object.deleted",
    }
}
