//! Works out the events that undo an application's changes to tokens. It stores nothing.
//!
//! The client publishes them, each on condition of the token's revision, so they overwrite no one.

use itertools::Itertools;
use serde::Serialize;
use serde_json::{Value, json};
use uuid::Uuid;

use crate::domain::application::{Permission, Transform};
use crate::domain::json::{Json, Members};
use crate::domain::token::Record;
use crate::domain::{Change, Denial, Result, Timestamp, Token};
use crate::index::Stored;
use crate::vault::{Past, Reader};

const CHANGED_SINCE: &str = "it has a later change, by another application or after the period";
const HISTORY_GONE: &str = "its earlier state is no longer in its history";
const OWNERS_CHANGED: &str = "it is shared, and its owners or their parts in it have changed";
const DATA_GONE: &str = "no patch can give it its earlier data or mask";
const OBJECT_CHANGED: &str = "it has followed a change of its object, and objects are not reverted";

/// Whose changes, and when the log took them.
pub struct Mistake {
    pub application: Uuid,
    pub since: Timestamp,
    pub until: Option<Timestamp>,
}

/// Tokens that need nothing, and ids that name none, are left out.
#[derive(Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Undoing {
    /// For each token, the events to publish in one request.
    #[cfg_attr(test, schemars(with = "Vec<Vec<serde_json::Map<String, Value>>>"))]
    events: Vec<Vec<Json>>,
    left: Vec<LeftAlone>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
struct LeftAlone {
    token_id: String,
    reason: &'static str,
}

/// The events, or why the token is left alone.
type Verdict<T> = Result<T, &'static str>;

pub async fn undoing(reader: &Reader<'_>, ids: &[String], mistake: &Mistake) -> Result<Undoing> {
    reader.caller.require(Permission::TokenRead)?;
    if !reader.caller.has_full_sight() {
        return Err(Denial::RevertNeedsReveal.into());
    }
    let tokens = ids.iter().unique().filter_map(|id| reader.token_named(id).transpose());
    let tokens: Vec<_> = tokens
        .map(|it| it.inspect(|it| _ = crate::budget::hold(it.value.bytes())))
        .try_collect()?;
    let (mut undoing, before) =
        (Undoing::default(), Timestamp::from_micros(mistake.since.micros() - 1));
    for (present, past) in tokens.iter().zip(reader.pasts(&tokens, before).await?) {
        match mistake.events(present, &past) {
            Ok((events, _)) if events.is_empty() => {}
            Ok((events, has_data)) => {
                let shown = reader.show(Permission::TokenRead, present.clone())?;
                // It counts as shown in plain only if the events hold its data.
                if has_data && (shown.transform() != Transform::Reveal || shown.data().is_none()) {
                    return Err(Denial::RevertNeedsReveal.into());
                }
                undoing.events.push(events);
            }
            Err(reason) => {
                undoing.left.push(LeftAlone { token_id: present.value.id.clone(), reason })
            }
        }
    }
    Ok(undoing)
}

impl Mistake {
    /// Also says whether they hold data. `past` is newest first.
    fn events(&self, present: &Stored<Token>, past: &[Past]) -> Verdict<(Vec<Json>, bool)> {
        let Some(first) = past.iter().rposition(|event| self.made(event)) else {
            let has_followed = |it: &Past| {
                self.covers(it)
                    && matches!(it.change, Change::ObjectUpdated | Change::ObjectDeleted)
            };
            return if past.iter().any(has_followed) {
                Err(OBJECT_CHANGED)
            } else {
                Ok(Default::default())
            };
        };
        let now = &present.value;
        let (patch, was_archived) = match past.get(first + 1).map(|it| &it.state.value) {
            Some(then) => (patch_between(now, then), is_archived(then)),
            // An archive loses nothing, if the token turns out to be wanted.
            None if past[first].is_creation() => (Ok(Members::new()), true),
            None => (Err(HISTORY_GONE), false),
        };
        // As after an earlier run.
        if patch.as_ref().is_ok_and(Members::is_empty) && was_archived == is_archived(now) {
            return Ok(Default::default());
        }
        let is_no_ones =
            |event: &Past| matches!(event.change, Change::Used | Change::ObjectUpdated);
        if !past[..first].iter().all(|event| self.made(event) || is_no_ones(event)) {
            return Err(CHANGED_SINCE);
        }
        let (patch, mut kinds) = (patch?, Vec::new());
        kinds.extend((!patch.is_empty()).then_some(("token.updated", Some(&patch))));
        if was_archived != is_archived(now) {
            kinds.push((if was_archived { "token.archived" } else { "token.restored" }, None));
        }
        let event = |(at, (kind, patch)): (usize, (&str, Option<&Members>))| {
            let mut event = Members::from(
                [("type", kind), ("token_id", &now.id)]
                    .map(|(name, text)| (name.into(), Json::new(&text.into()))),
            );
            event.extend(
                (at == 0).then(|| ("if_revision".into(), Json::new(&present.revision().into()))),
            );
            event.extend(patch.map(|patch| ("token".into(), Json::object(patch))));
            event.extend(
                patch
                    .filter(|_| now.is_shared())
                    .map(|_| ("for_all_owners".into(), Json::new(&true.into()))),
            );
            Json::object(&event)
        };
        Ok((kinds.into_iter().enumerate().map(event).collect(), patch.contains_key("data")))
    }

    fn covers(&self, event: &Past) -> bool {
        event.recorded_at >= self.since && self.until.is_none_or(|until| event.recorded_at < until)
    }

    /// The other kinds of event leave the stamp of the change before them.
    fn made(&self, event: &Past) -> bool {
        let is_stamped =
            !matches!(event.change, Change::Used | Change::ObjectUpdated | Change::ObjectDeleted);
        is_stamped && self.covers(event) && event.state.value.last_change().by == self.application
    }
}

fn is_archived(token: &Token) -> bool {
    token.records.iter().all(|record| record.archived_at.is_some())
}

/// The merge patch that makes `then` of `now`.
fn patch_between(now: &Token, then: &Token) -> Verdict<Members> {
    let mut patch = Members::new();
    for ((name, has), (_, had)) in whole_fields(now).into_iter().zip(whole_fields(then)) {
        patch.extend((has != had).then(|| (name.to_owned(), Json::new(&had))));
    }
    let parts = |token: &Token| {
        token
            .records
            .iter()
            .map(|it| Record { archived_at: None, object_expires_at: None, ..it.clone() })
            .collect_vec()
    };
    if now.id != then.id || ((now.is_shared() || then.is_shared()) && parts(now) != parts(then)) {
        return Err(OWNERS_CHANGED);
    }
    if now.data.is_none() && now.derived.value != then.derived.value {
        return Err(DATA_GONE);
    }
    for ((name, has), (_, had)) in merged_fields(now).into_iter().zip(merged_fields(then)) {
        let is_default = name == "mask" && then.expressions.mask.is_none();
        match difference(&has, &had)? {
            Some(_) if is_default => patch.insert(name.to_owned(), Json::null()),
            change => change.and_then(|change| patch.insert(name.to_owned(), change)),
        };
    }
    Ok(patch)
}

/// Those that a patch replaces.
fn whole_fields(token: &Token) -> [(&'static str, Value); 10] {
    let Record { collection, object_id, subtenant, tags, expires_at, .. } = &token.records[0];
    [
        ("containers", json!(token.containers)),
        ("scope", json!(token.scope)),
        ("search_indexes", json!(token.expressions.search_indexes)),
        ("fingerprint_expression", json!(token.expressions.fingerprint)),
        ("status", json!(token.payment.status)),
        ("collection", json!(collection)),
        ("object_id", json!(object_id)),
        ("subtenant", json!(subtenant)),
        ("tags", json!(tags)),
        ("expires_at", json!(expires_at)),
    ]
}

/// Those into which a patch is merged.
fn merged_fields(token: &Token) -> [(&'static str, Json); 3] {
    [
        ("data", token.data.clone().unwrap_or_else(Json::null)),
        ("metadata", Json::new(&json!(token.metadata))),
        ("mask", Json::new(&token.mask().unwrap_or_default())),
    ]
}

/// It works on the texts, so that no number is rounded. `None` if they are equal.
fn difference(has: &Json, had: &Json) -> Verdict<Option<Json>> {
    if has.text() == had.text() {
        return Ok(None);
    }
    let Some(had) = had.members() else { return Ok(Some(had.clone())) };
    let has = has.members().unwrap_or_default();
    let added = has.keys().filter(|name| !had.contains_key(*name));
    let mut patch: Members = added.map(|name| (name.clone(), Json::null())).collect();
    for (name, value) in &had {
        // In a patch, null removes a member.
        if value.text() == "null" && has.get(name).is_none_or(|it| it.text() != "null") {
            return Err(DATA_GONE);
        }
        let change = difference(has.get(name).unwrap_or(&Json::null()), value)?;
        patch.extend(change.map(|change| (name.clone(), change)));
    }
    Ok(Some(Json::object(&patch)))
}
