//! Updating and deleting the records that a selector chooses.

use itertools::Itertools;

use super::source::{origin, resolve, value_of};
use super::unique_tags::check_unique_tags;
use super::{Expiry, Source, UniqueTags};
use crate::access::{Approved, Caller, Compared, Operation};
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::json::Json;
use crate::domain::limits::SELECTED_MAX;
use crate::domain::selector::{Area, Selector};
use crate::domain::token::{Editor, Owners, Record, check_copies, check_tags, stays_archived};
use crate::domain::{Change, Error, Missing, Ordinals, Result, Token};
use crate::index::Stored;
use crate::vault::{Edit, Vault, check_tokens_policy};

pub struct RecordChange {
    pub tags: Option<Vec<String>>,
    pub unique_tags: UniqueTags,
    pub expiry: Expiry,
    /// A whole new value: its object, and the properties that it covers.
    pub value: Option<(Source, Vec<String>)>,
}

pub async fn update_records(
    vault: &Vault,
    caller: &Caller,
    area: Area,
    selector: Selector,
    change: RecordChange,
) -> Result<()> {
    vault.write(caller, move |edit| decide_update_records(edit, &area, &selector, &change)).await
}

/// `subtenant` narrows the selector.
pub async fn delete_records(
    vault: &Vault,
    caller: &Caller,
    area: Area,
    selector: Selector,
    subtenant: Option<String>,
) -> Result<()> {
    vault
        .write(caller, move |edit| {
            check_tokens_policy(edit.caller, Operation::Delete, &area)?;
            let mut has_deleted = false;
            for_chosen(edit, Permission::TokenDelete, &area, &selector, |edit, stored, places| {
                let chosen = places.into_iter().map(|at| stored.value.records[at].clone());
                let doomed: Vec<_> = chosen
                    .filter(|record| subtenant.is_none() || record.subtenant == subtenant)
                    .collect();
                if doomed.is_empty() {
                    return Ok(());
                }
                has_deleted = true;
                let is_doomed = |record: &Record| doomed.contains(record);
                edit.drop_records(stored, is_doomed, Change::Updated, edit.now())
            })?;
            if has_deleted { Ok(()) } else { Err(Missing::Token.into()) }
        })
        .await
}

/// As a reader's, but by terms, since a transaction runs no query. An empty selector chooses nothing.
pub(super) fn for_chosen(
    edit: &mut Edit<'_, '_>,
    permission: Permission,
    area: &Area,
    selector: &Selector,
    mut visit: impl FnMut(&mut Edit<'_, '_>, Stored<Token>, Vec<usize>) -> Result<()>,
) -> Result<()> {
    edit.caller.require(permission)?;
    let chooser = selector.chooser()?;
    let mut objects = selector.object_ids.iter().unique();
    objects.try_for_each(|id| edit.object(&area.collection, id).map(drop))?;
    let with = |subject, value: &String| edit.transaction.with_terms(&[edit.term(subject, value)]);
    let tagged = selector.tags.iter().unique().map(|tag| with(Subject::Tag, tag));
    let mut lists = Vec::from_iter(tagged.reduce(|all, more| Ok(all? & more?)).transpose()?);
    for (subject, values) in
        [(Subject::TokenId, &selector.token_ids), (Subject::ObjectId, &selector.object_ids)]
    {
        if !values.is_empty() {
            let mut found = Ordinals::default();
            for value in values.iter().unique() {
                found.extend(with(subject, value)?);
            }
            lists.push(found);
        }
    }
    let matches = lists.into_iter().reduce(|all, more| all & more).unwrap_or_default();
    if matches.len() > SELECTED_MAX as u64 {
        return Err(Error::TooLarge(format!("one call may change {SELECTED_MAX} tokens at most")));
    }
    edit.for_each(matches, |edit, stored: Stored<Token>| {
        let token = &stored.value;
        // A token in another container is not there for this caller. A denial, though, fails the call.
        if edit.caller.ruled_showing(permission, token).is_err() {
            return Ok(());
        }
        let places = chooser.choose(token, area, edit.now())?;
        if places.is_empty() {
            return Ok(());
        }
        edit.caller.transform(permission, token, edit.now())?;
        visit(edit, stored, places)
    })
}

fn decide_update_records(
    edit: &mut Edit<'_, '_>,
    area: &Area,
    selector: &Selector,
    change: &RecordChange,
) -> Result<()> {
    let value = match &change.value {
        Some((source, props)) => {
            let origin = origin(edit, area, source)?
                .ok_or_else(|| Error::invalid("object", "must have id or fields"))?;
            Some(Json::of(&value_of(edit, area, &resolve(edit, area, &origin)?, props)?)?)
        }
        None => None,
    };
    if value.is_none() || change.tags.is_some() || change.expiry != Expiry::Unstated {
        check_tokens_policy(edit.caller, Operation::Write, area)?;
    }
    let (tags, now) = (change.tags.clone().map(check_tags).transpose()?, edit.now());
    let mut count = 0;
    for_chosen(edit, Permission::TokenUpdate, area, selector, |edit, old, places| {
        count += 1;
        if count > 1 && value.is_some() {
            return Err(Error::invalid("object", "can replace the value of one token id only"));
        }
        let names_all = !selector.object_ids.is_empty() && places.len() == old.value.records.len();
        let owners = if names_all { Owners::All } else { Owners::One };
        let revalued = |value| revalued(edit, area, &old.value, value, owners);
        let valued = value.as_ref().map(revalued).transpose()?;
        check_copies(tags.iter().flatten(), places.len())?;
        let change_records = |token: &mut Token| {
            token.modified = Some(edit.stamp(now));
            for &at in &places {
                let record = &mut token.records[at];
                tags.iter().for_each(|tags| record.tags.clone_from(tags));
                record.expires_at = change.expiry.or(record.expires_at, now);
                record.archived_at.take_if(|_| area.archived && change.expiry != Expiry::Unstated);
                if area.archived && change.expiry.restores(now) && !record.is_active(now) {
                    return Err(stays_archived("expiration_secs"));
                }
            }
            Ok(())
        };
        let base = valued.as_deref().unwrap_or(&old.value);
        let token = edit.caller.approve_change(base, change_records, now)?;
        let kind = match (old.value.is_active(now), token.is_active(now)) {
            (true, false) => Change::Archived,
            (false, true) => Change::Restored,
            _ => Change::Updated,
        };
        let stored = edit.transaction.put(old.with(token), kind, now)?;
        let subtenants = places.into_iter().map(|at| stored.value.records[at].subtenant.as_deref());
        subtenants
            .unique()
            .try_for_each(|it| check_unique_tags(edit, area, &stored, it, &change.unique_tags))
    })?;
    if count > 0 { Ok(()) } else { Err(Missing::Token.into()) }
}

fn revalued(
    edit: &Edit<'_, '_>,
    area: &Area,
    old: &Token,
    value: &Json,
    owners: Owners,
) -> Result<Approved> {
    area.enforce_all(old)?;
    let editor = Editor { owners, ..edit.editor(edit.now()) };
    let new = edit.caller.approve_value(editor, old, value, edit.now())?;
    edit.guess_update(Compared::Shown, &new, None).map(|()| new)
}
