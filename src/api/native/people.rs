//! Reporting on a person, and erasing them.

use axum::response::Response;
use serde::Deserialize;

use super::reads::lowered;
use crate::api::http::call::Call;
use crate::api::http::reply::json;
use crate::domain::{Error, Result};
use crate::features::people;
use crate::features::people::{Collections, DataSubject, HoldChange};

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ReportRequest {
    /// In the body, since it may be an email address.
    object_id: String,
    collections: Option<CollectionList>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct EraseRequest {
    object_id: String,
    collections: Option<CollectionList>,
    /// Gives the counts, and erases nothing.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct HoldRequest {
    object_id: String,
    collections: Option<CollectionList>,
    /// The person's report shows it.
    reason: String,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct ReleaseRequest {
    /// Which hold, if there are several.
    reason: Option<String>,
    object_id: String,
    collections: Option<CollectionList>,
}

/// Needed if the id is in several collections: a list of those that are meant, or `all`.
#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(untagged, expecting = "must be a list of names, or all")]
enum CollectionList {
    Named(Vec<String>),
    Word(#[cfg_attr(test, schemars(pattern("^all$")))] String),
}

pub async fn report(call: Call) -> Result<Response> {
    let ReportRequest { object_id, collections, cursor } = call.json()?;
    let subject = subject(object_id, collections)?;
    json(&people::report(&lowered(&call, None)?, &subject, cursor.as_deref()).await?)
}

pub async fn erase(call: Call) -> Result<Response> {
    let EraseRequest { object_id, collections, dry_run } = call.json()?;
    let subject = subject(object_id, collections)?;
    if dry_run {
        call.caller.audit_scope.dry_run();
    }
    json(&people::erase_person(call.vault(), &call.caller, &subject, dry_run).await?)
}

pub async fn hold(call: Call) -> Result<Response> {
    let HoldRequest { object_id, collections, reason } = call.json()?;
    let subject = subject(object_id, collections)?;
    json(&people::set_hold(call.vault(), &call.caller, &subject, HoldChange::Place(reason)).await?)
}

pub async fn release(call: Call) -> Result<Response> {
    let ReleaseRequest { object_id, collections, reason } = call.json()?;
    let subject = subject(object_id, collections)?;
    json(
        &people::set_hold(call.vault(), &call.caller, &subject, HoldChange::Release(reason))
            .await?,
    )
}

fn subject(object_id: String, collections: Option<CollectionList>) -> Result<DataSubject> {
    let collections = match collections {
        None => Collections::Unstated,
        Some(CollectionList::Named(names)) => Collections::Named(names),
        Some(CollectionList::Word(word)) if word == "all" => Collections::All,
        Some(_) => return Err(Error::invalid("collections", "must be a list of names, or all")),
    };
    Ok(DataSubject { object_id, collections })
}
