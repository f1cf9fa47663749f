//! Reading the audit trail: oldest first, newest first, or as a follower.

use std::ops::ControlFlow;

use axum::response::Response;
use serde::Serialize;

use crate::api::http::call::Call;
use crate::api::http::params::bounded;
use crate::api::http::reply::json;
use crate::audit::BatchPlace;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::json::Json;
use crate::domain::limits::PAGE_TOKENS_MAX;
use crate::domain::{Error, Result};
use crate::features::people;
use crate::vault::{AuditFilter, TrailPage, is_page_full};

pub const AUDIT_PAGE_DEFAULT: usize = 100;
const OLDEST_CURSOR: &str = "audit";
const NEWEST_CURSOR: &str = "newest audit";
const FOLLOWER_CURSOR: &str = "followed audit";

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct AuditPage {
    entries: Vec<AuditEntry>,
    /// For a follower, it is never null.
    next: Option<String>,
    /// Whether the page ended before the trail did.
    more: bool,
}

pub async fn read(call: Call) -> Result<Response> {
    call.caller.require(Permission::AuditRead)?;
    let (reader, params) = (call.reader(), call.params());
    let text = |name| params.get(name).map(str::to_owned);
    let is_set = |name, [no, yes]: [&str; 2]| match params.get(name) {
        Some(given) if given != no && given != yes => {
            Err(Error::invalid(name, format!("must be {no} or {yes}")))
        }
        given => Ok(given.map(|given| given == yes)),
    };
    let related = text("token").map(|id| people::related_to(&reader, &id)).transpose()?;
    let filter = AuditFilter {
        related: related.unwrap_or_default(),
        token: text("token"),
        application: text("application"),
        subject: text("subject"),
        except: text("except"),
        since: params.time("since")?,
        until: params.end_time("until")?,
        revealed: is_set("revealed", ["false", "true"])?,
    };
    let wanted =
        bounded("limit", params.number("limit")?, AUDIT_PAGE_DEFAULT, 1..=PAGE_TOKENS_MAX)?;
    let (follows, is_newest) =
        (is_set("follow", ["false", "true"])?, is_set("order", ["oldest", "newest"])?);
    json(&match (follows == Some(true), is_newest == Some(true)) {
        (false, false) => oldest_first(&call, &filter, wanted).await?,
        (false, true) => newest_first(&call, &filter, wanted).await?,
        (true, false) => followed(&call, &filter, wanted).await?,
        (true, true) => return Err(Error::invalid("order", "must be oldest with follow")),
    })
}

async fn oldest_first(call: &Call, filter: &AuditFilter, wanted: usize) -> Result<AuditPage> {
    let after = call.cursor(OLDEST_CURSOR)?.unwrap_or_default();
    let TrailPage { entries, last, has_more } =
        call.vault().audit_entries(&call.caller, filter, after, wanted).await?;
    let next = last.filter(|_| has_more).map(BatchPlace::sequence);
    page(call, entries, OLDEST_CURSOR, next, has_more)
}

async fn followed(call: &Call, filter: &AuditFilter, wanted: usize) -> Result<AuditPage> {
    let place = match call.params().get("cursor") {
        Some(cursor) => {
            call.reader().open_lasting_cursor(FOLLOWER_CURSOR, "cursor", cursor).await?
        }
        None => BatchPlace::default(),
    };
    let TrailPage { entries, last, has_more } =
        call.vault().audit_entries(&call.caller, filter, place.sequence(), wanted).await?;
    // Only now, since retention may have run meanwhile.
    call.vault().check_followed(place).await?;
    page(call, entries, FOLLOWER_CURSOR, last.or(Some(place)), has_more)
}

async fn newest_first(call: &Call, filter: &AuditFilter, wanted: usize) -> Result<AuditPage> {
    let (mut entries, mut bytes, mut next) = (Vec::new(), 0, None);
    let take = |place, entry: &AuditEntry| {
        if entries.len() == wanted || is_page_full(bytes) {
            next = Some(place);
            return Ok(ControlFlow::Break(()));
        }
        let length = Json::of(entry)?.text().len();
        bytes += length;
        entries.push(entry.clone());
        Ok(ControlFlow::Continue(budget::hold(length)?))
    };
    let first = call.cursor(NEWEST_CURSOR)?;
    let unread = call.vault().audit_newest_first(&call.caller, filter, first, take).await?;
    page(call, entries, NEWEST_CURSOR, next.or(unread), next.or(unread).is_some())
}

fn page(
    call: &Call,
    entries: Vec<AuditEntry>,
    purpose: &str,
    next: Option<impl Serialize>,
    more: bool,
) -> Result<AuditPage> {
    let next = next.map(|place| call.reader().seal_cursor(purpose, &place)).transpose()?;
    Ok(AuditPage { entries, next, more })
}
