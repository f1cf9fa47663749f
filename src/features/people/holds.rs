//! Placing and releasing a hold. The transaction enforces it.

use serde::Serialize;

use super::subject::{Evidence, collections_meant};
use super::{DataSubject, person};
use crate::access::Caller;
use crate::budget;
use crate::domain::application::Permission;
use crate::domain::hold::{ANY_HOLD, Hold, Holds, former_label, record_name};
use crate::domain::limits::METADATA_VALUE_CHARS_MAX;
use crate::domain::text::{check_length, normalized};
use crate::domain::token::marks_of;
use crate::domain::{Error, Result};
use crate::vault::{Edit, Reader, Vault};

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct HoldsChanged {
    /// Those that were placed or released, one for each collection.
    holds: Vec<Hold>,
}

/// With no reason, it releases the hold. Placing one again replaces its reason.
pub async fn set_hold(
    vault: &Vault,
    caller: &Caller,
    subject: &DataSubject,
    reason: Option<String>,
) -> Result<HoldsChanged> {
    caller.require(Permission::SubjectHold)?;
    budget::require_background()?;
    reason.iter().try_for_each(|it| check_length("reason", it.trim(), METADATA_VALUE_CHARS_MAX))?;
    // A write that stores nothing makes this node read to the log's end.
    vault.write(caller, |_| Ok(())).await?;
    let reader = vault.reader(caller);
    let (collections, _) = collections_meant(&reader, subject, Evidence::All).await?;
    let id = person(&reader, &subject.object_id, &collections)?.id;
    caller.audit_scope.object(&subject.object_id);
    vault.write(caller, move |edit| change(edit, &id, &collections, reason.as_deref())).await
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
    reason: Option<&str>,
) -> Result<HoldsChanged> {
    edit.caller.require(Permission::SubjectHold)?;
    let (name, Holds { mut holds }) =
        (record_name(id), edit.recall(&record_name(id))?.unwrap_or_default());
    let mut changed: Vec<_> =
        holds.extract_if(.., |hold| collections.contains(&hold.collection)).collect();
    if let Some(reason) = reason {
        let (placed_at, placed_by) = (edit.now(), edit.caller.application.id);
        let hold = |collection: &String| Hold {
            collection: collection.clone(),
            reason: reason.to_owned(),
            placed_at,
            placed_by,
        };
        changed = collections.iter().map(hold).collect();
        holds.extend(changed.clone());
    } else if changed.is_empty() {
        return Err(Error::conflict("object_id", "is under no hold"));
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
