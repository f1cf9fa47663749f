//! Placing and releasing a hold. The transaction enforces it.

use itertools::Itertools;
use serde::Serialize;

use super::subject::{Evidence, collections_meant};
use super::{DataSubject, person};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::hold::{ANY_HOLD, Hold, Holds, former_label, record_name};
use crate::domain::limits::METADATA_VALUE_CHARS_MAX;
use crate::domain::text::{check_count, check_length, normalized};
use crate::domain::token::marks_of;
use crate::domain::{Error, Result};
use crate::vault::{Edit, Reader, Vault};

/// Of one object id, in all collections.
const HOLDS_MAX: usize = 1_000;

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct HoldsChanged {
    /// Those that were placed or released, one for each collection.
    holds: Vec<Hold>,
}

/// A person can be under one hold for each reason.
pub enum HoldChange {
    Place(String),
    /// It needs the reason only if there are several.
    Release(Option<String>),
}
pub async fn set_hold(
    vault: &Vault,
    caller: &Caller,
    subject: &DataSubject,
    asked: HoldChange,
) -> Result<HoldsChanged> {
    caller.require(Permission::SubjectHold)?;
    budget::require_background()?;
    if let HoldChange::Place(reason) = &asked {
        check_length("reason", reason.trim(), METADATA_VALUE_CHARS_MAX)?;
    }
    vault.read_to_end(caller).await?;
    let reader = vault.reader(caller);
    let (collections, _) = collections_meant(&reader, subject, Evidence::All).await?;
    let id = person(&reader, &subject.object_id, &collections)?.id;
    caller.audit_scope.object(&subject.object_id);
    vault.write(caller, move |edit| change(edit, &id, &collections, &asked)).await
}

pub(super) fn holds_on(
    reader: &Reader<'_>,
    object_id: &str,
    collections: &[String],
) -> Result<Vec<Hold>> {
    let Holds { mut holds } =
        reader.recall(&record_name(&normalized(object_id)))?.unwrap_or_default();
    holds.retain(|hold| collections.contains(&hold.collection));
    Ok(holds)
}

fn change(
    edit: &mut Edit<'_, '_>,
    id: &str,
    collections: &[String],
    asked: &HoldChange,
) -> Result<HoldsChanged> {
    edit.caller.require(Permission::SubjectHold)?;
    let (name, Holds { mut holds }) =
        (record_name(id), edit.recall(&record_name(id))?.unwrap_or_default());
    let reason = match asked {
        HoldChange::Place(reason) => Some(reason),
        HoldChange::Release(reason) => reason.as_ref(),
    };
    let is_meant = |hold: &mut Hold| {
        collections.contains(&hold.collection) && reason.is_none_or(|it| *it == hold.reason)
    };
    let mut changed: Vec<_> = holds.extract_if(.., is_meant).collect();
    if let HoldChange::Place(reason) = asked {
        let (placed_at, placed_by) = (edit.now(), edit.caller.application.id);
        let hold = |collection: &String| Hold {
            collection: collection.clone(),
            reason: reason.to_owned(),
            placed_at,
            placed_by,
        };
        changed = collections.iter().map(hold).collect();
        holds.extend(changed.clone());
        check_count("holds", holds.len(), HOLDS_MAX)?;
    } else if !changed.iter().map(|hold| &hold.reason).all_equal() {
        return Err(Error::conflict(
            "reason",
            "is needed, since there are several holds; the report lists them",
        ));
    } else if changed.is_empty() {
        let cause =
            if reason.is_some() { "is under no hold with that reason" } else { "is under no hold" };
        return Err(Error::conflict("object_id", cause));
    }
    if holds.is_empty() {
        edit.forget_labelled(&name)?;
    } else {
        let marks = marks_of(id);
        let former = marks.each_ref().map(|mark| former_label(mark));
        let labels: Vec<&[&str]> = former.iter().map(|it| &it[..]).chain([&ANY_HOLD[..]]).collect();
        edit.remember_labelled(&name, &labels, &Holds { holds }, None)?;
    }
    Ok(HoldsChanged { holds: changed })
}
