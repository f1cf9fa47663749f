//! Search, tokens and history.

use axum::response::Response;
use serde::{Deserialize, Serialize};

use crate::api::http::call::Call;
use crate::api::http::listing::{Listing, ReplyBuffer};
use crate::api::http::params::bounded;
use crate::api::http::reply::json;
use crate::api::http::revisions::with_etag;
use crate::domain::application::{Permission, Transform};
use crate::domain::json::Json;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::{Change, Error, Result, Timestamp};
use crate::protocol::view::SearchPage;
use crate::query::{self, Sort};
use crate::vault::{self, Page, Reader};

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
    /// Without one, the newest come first. A leading `-` descends.
    #[cfg_attr(
        test,
        schemars(pattern("^-?(created_at|modified_at|expires_at|card_expiry|last_used)$"))
    )]
    sort: Option<String>,
    /// Shows no more than this, whatever the caller's rights.
    #[cfg_attr(test, schemars(pattern("^(mask|redact)$")))]
    transform: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Typed {
    /// A query, or a bare name, number, id or mask.
    text: String,
    /// Unless the text names a status.
    #[serde(default)]
    include_archived: bool,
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
    #[cfg_attr(test, schemars(with = "Option<crate::protocol::view::TokenView>"))]
    token: Option<Json>,
}

pub async fn search(call: Call) -> Result<Response> {
    let request: Search = call.json()?;
    let reader = lowered(&call, request.transform.as_deref())?;
    let sort = request.sort.as_deref().map(Sort::parse).transpose()?;
    let page = Page {
        sort,
        after: reader.open_page(sort, "cursor", request.cursor.as_deref())?,
        skip: 0,
        size: bounded("limit", request.limit, 20, 0..=PAGE_TOKENS_MAX)?,
        may_end_early: true,
    };
    let query = query::parse(&request.query.unwrap_or_default())?;
    let (mut warnings, mut tokens) = (reader.warnings(&query), Listing::new());
    let mut json = Vec::with_capacity(1 << 10);
    let found =
        reader.search(Permission::TokenSearch, query.active_by_default(), page, |shown| {
            json.clear();
            shown.write_view(reader.now, &mut json);
            tokens.push_json(&json)
        })?;
    warnings.extend(reader.caller.audit_scope.warnings());
    tokens.reply(&SearchPage {
        total: found.total,
        tokens: Vec::new(),
        next: reader.seal_page(sort, found.next)?,
        warnings,
    })
}

pub async fn interpret(call: Call) -> Result<Response> {
    let Typed { text, include_archived } = call.json()?;
    json(&call.reader().interpret(text, include_archived)?)
}

pub async fn token(call: Call) -> Result<Response> {
    let (reader, mut reply) = (lowered(&call, None)?, ReplyBuffer::new());
    let as_of = call.params().end_time("as_of")?;
    let shown = match as_of {
        Some(time) => reader.token_as_of(call.path("id"), time).await?,
        None => reader.token(call.path("id"))?,
    };
    reply.push_json(shown.view(as_of.unwrap_or(reader.now).min(reader.now))?.text().as_bytes())?;
    Ok(with_etag(reply.into_reply(), shown.revision))
}

pub async fn history(call: Call) -> Result<Response> {
    let (reader, params) = (lowered(&call, None)?, call.params());
    let render = |event: vault::PastEvent| {
        Json::of(&PastEvent {
            kind: event_type(event.change),
            position: event.position.0,
            occurred_at: event.occurred_at,
            token: event.token.map(|shown| shown.view(event.occurred_at)).transpose()?,
        })
    };
    let history = reader.history(call.path("id"), params.get("cursor"), render).await?;
    json(&History { events: history.events, earlier: history.earlier })
}

pub async fn status(call: Call) -> Result<Response> {
    json(&call.service.operations.status())
}

/// A reader that obeys `transform` wherever it is given, so that a misplaced one reveals nothing.
pub(super) fn lowered<'a>(call: &'a Call, in_body: Option<&str>) -> Result<Reader<'a>> {
    let params = call.params();
    let mut asked = params.all("transform").chain(in_body);
    let lowest = asked.try_fold(Transform::Reveal, |lowest, name| match name {
        "mask" => Ok(lowest.min(Transform::Mask)),
        "redact" => Ok(Transform::Redact),
        _ => Err(Error::invalid("transform", "must be mask or redact")),
    })?;
    Ok(call.reader().showing_at_most(lowest))
}

fn event_type(change: Change) -> &'static str {
    match change {
        Change::Created => "token.created",
        Change::Updated | Change::Used => "token.updated",
        Change::Archived => "token.archived",
        Change::Restored => "token.restored",
        Change::Deleted | Change::TokenDeleted | Change::Lost => "token.deleted",
        Change::HistoryErased | Change::KeyRetired => "token.history_erased",
        Change::Rotated => "token.rotated",
        Change::ObjectUpdated => "object.updated",
        Change::ObjectDeleted => "object.deleted",
    }
}
