//! The audit trail as the vendor's logs: a line for each thing that a call touched, newest first.

use std::ops::ControlFlow;
use std::time::Duration;

use axum::response::Response;
use serde::Serialize;
use sha2::{Digest, Sha256};
use strum::VariantArray;
use uuid::Uuid;

use super::log_lines::{Action, EntityType, subjects};
use super::pages::{SIZE_DEFAULT, cursor_reply};
use super::stamps::Time;
use crate::api::http::call::Call;
use crate::api::http::listing::Listing;
use crate::api::http::params::{Params, bounded};
use crate::api::http::reply::json;
use crate::domain::application::Permission;
use crate::domain::audit_entry::AuditEntry;
use crate::domain::text::normalized;
use crate::domain::{Error, Result, Timestamp, json};
use crate::vault::{AuditFilter, AuditPlace};

/// The most that the vendor's SDKs ask for.
pub const SIZE_MAX: usize = 5_000;
/// As long as the vendor keeps its logs. It spares a call without dates from reading the whole trail.
const SPAN_DEFAULT: Duration = Duration::from_secs(24 * 60 * 60);
const CURSOR_PURPOSE: &str = "logs";

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Log<'a> {
    id: Uuid,
    tenant_id: Uuid,
    #[serde(skip_serializing_if = "Option::is_none")]
    actor_id: Option<Uuid>,
    actor_type: &'static str,
    entity_type: EntityType,
    #[serde(skip_serializing_if = "Option::is_none")]
    entity_id: Option<&'a str>,
    operation: Action,
    /// The route and its status.
    message: String,
    created_at: Time,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct LogEntityType {
    display_name: &'static str,
    value: EntityType,
}

/// An entry, and one of its lines.
type TrailPlace = (AuditPlace, u32);

pub async fn entity_types(call: Call) -> Result<Response> {
    call.caller.require(Permission::AuditRead)?;
    let view = |&value: &EntityType| LogEntityType { display_name: value.into(), value };
    json(&EntityType::VARIANTS.iter().map(view).collect::<Vec<_>>())
}

/// The SDKs count `page` upward until one is empty. Other clients follow `next`.
pub async fn list(call: Call) -> Result<Response> {
    call.caller.require(Permission::AuditRead)?;
    let (params, tenant_id) = (call.params(), call.caller.tenant()?.id);
    let (wanted_type, wanted_id) = (entity_type(&params)?, params.get("entity_id"));
    let until = params.time("end_date")?;
    let since = params.time("start_date")?;
    let since = since.unwrap_or(until.unwrap_or_else(Timestamp::now).minus(SPAN_DEFAULT));
    let size = bounded("size", params.number("size")?, SIZE_DEFAULT, 1..=SIZE_MAX)?;
    let page = params.number::<u64>("page")?;
    let mut skip = (bounded("page", page, 1, 1..=u32::MAX.into())? - 1) * size as u64;
    let open = |cursor| call.reader().open_cursor::<TrailPlace>(CURSOR_PURPOSE, "start", cursor);
    let start = params.get("start").map(open).transpose()?;

    let (mut logs, mut next) = (Listing::new(), None);
    let show = |at: AuditPlace, entry: &AuditEntry| {
        if !call.caller.is_of_tenant(entry.tenant.as_deref(), entry.time) {
            return Ok(ControlFlow::Continue(()));
        }
        let shown = start.filter(|(first, _)| *first == at).map_or(0, |(_, line)| line);
        for ((kind, id), line) in subjects(entry).zip(0..).skip(shown as usize) {
            if wanted_type.is_some_and(|it| it != kind)
                || wanted_id.is_some_and(|it| Some(normalized(it)) != id.map(normalized))
            {
                continue;
            }
            if skip > 0 {
                skip -= 1;
            } else if logs.count < size {
                logs.push(&Log::new(entry, (at, line), tenant_id, kind, id))?;
            } else {
                next = Some((at, line));
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    };
    let first = start.map(|(at, _)| at);
    let token = wanted_id.map(str::to_owned);
    let filter = AuditFilter { token, since: Some(since), until, ..AuditFilter::default() };
    let unread = call.vault().audit_newest_first(&call.caller, &filter, first, show).await?;
    // To a pager that counts, a short page would look like the end.
    if unread.is_some() && page.is_some() && logs.count < size {
        return Err(Error::TooLarge(
            "this page lies too far back in the audit trail; narrow start_date and end_date, \
             or leave out page and follow next"
                .into(),
        ));
    }
    let next: Option<TrailPlace> = next.or(unread.map(|at| (at, 0)));
    let next = next.map(|place| call.reader().seal_cursor(CURSOR_PURPOSE, &place)).transpose()?;
    cursor_reply(next, logs)
}

fn entity_type(params: &Params) -> Result<Option<EntityType>> {
    let Some(name) = params.get("entity_type") else { return Ok(None) };
    let kind: EntityType = json::convert(&name.to_ascii_lowercase().into())
        .map_err(|error| error.under("entity_type"))?;
    if !kind.has_ids() && params.get("entity_id").is_some() {
        return Err(Error::invalid("entity_id", "is recorded only for tokens and objects"));
    }
    Ok(Some(kind))
}

impl<'a> Log<'a> {
    fn new(
        entry: &AuditEntry,
        (at, line): TrailPlace,
        tenant_id: Uuid,
        entity_type: EntityType,
        entity_id: Option<&'a str>,
    ) -> Self {
        let hash = Sha256::digest(format!("{at:?} {line} {}", entry.time));
        Self {
            id: uuid::Builder::from_random_bytes(std::array::from_fn(|at| hash[at])).into_uuid(),
            tenant_id,
            actor_id: entry.application_id,
            actor_type: if entry.application_id.is_some() { "application" } else { "system" },
            entity_type,
            entity_id,
            operation: Action::of(entry),
            message: format!("{} answered {}", entry.operation, entry.status),
            created_at: Time(entry.time),
        }
    }
}
