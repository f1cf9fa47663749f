//! Which person a request means. One id can be a customer's and an employee's.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::{having, tokens_naming};
use crate::domain::application::Permission;
use crate::domain::blind::Subject;
use crate::domain::limits::LABEL_CHARS_MAX;
use crate::domain::object::Object;
use crate::domain::text::{check_length, normalized, quotable};
use crate::domain::{Error, Missing, Result, Token};
use crate::vault::{Edit, Reader};

const FIELD: &str = "collections";
const ERASED: &str = "erased person";

pub struct DataSubject {
    pub object_id: String,
    pub collections: Collections,
}

pub enum Collections {
    /// The id must be in only one.
    Unstated,
    All,
    Named(Vec<String>),
}

/// What tells the caller that an id is in a collection.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Evidence {
    All,
    Readable,
}

/// The audit trail still has the id, and those entries must not pass for a namesake's.
pub(super) fn note_erased(edit: &mut Edit<'_, '_>, id: &str, collections: &[String]) -> Result<()> {
    let mut erased: BTreeSet<String> = edit.recall(&[ERASED, id])?.unwrap_or_default();
    erased.extend(collections.iter().cloned());
    edit.remember(&[ERASED, id], &erased, None)
}

/// The collections that are meant, and whether the id is or was in others too.
pub(super) async fn collections_meant(
    reader: &Reader<'_>,
    subject: &DataSubject,
    evidence: Evidence,
) -> Result<(Vec<String>, bool)> {
    check_length("object_id", &subject.object_id, LABEL_CHARS_MAX)?;
    let found = collections_with(reader, &subject.object_id, evidence).await?;
    let meant = match &subject.collections {
        Collections::Unstated if found.len() > 1 => {
            let names = found.iter().join(", ");
            let cause = format!(
                "must be named, since this id is in several and may be several people's: {names}"
            );
            return Err(Error::conflict(FIELD, cause));
        }
        Collections::Named(names) => {
            check_collections(reader, names, evidence)?;
            found.iter().filter(|name| names.contains(name)).cloned().collect_vec()
        }
        _ => found.iter().cloned().collect(),
    };
    let erased: BTreeSet<String> =
        reader.recall(&[ERASED, &normalized(&subject.object_id)])?.unwrap_or_default();
    let has_others = meant.len() < found.len() || erased.iter().any(|it| !meant.contains(it));
    if meant.is_empty() { Err(Missing::Person.into()) } else { Ok((meant, has_others)) }
}

/// A misspelt name would else leave a part of the person out.
fn check_collections(reader: &Reader<'_>, names: &[String], evidence: Evidence) -> Result<()> {
    let knows_all = evidence == Evidence::All
        || reader.caller.require_everywhere(Permission::TokenRead).is_ok();
    let is_unknown =
        |name: &&String| reader.caller.catalog.collection(reader.caller.tenant, name).is_none();
    match names.iter().find(is_unknown).filter(|_| knows_all) {
        Some(name) => {
            Err(Error::invalid(FIELD, format!("has {}, which is no collection", quotable(name))))
        }
        None if names.is_empty() => Err(Error::invalid(FIELD, "must name at least one")),
        None => Ok(()),
    }
}

async fn collections_with(
    reader: &Reader<'_>,
    object_id: &str,
    evidence: Evidence,
) -> Result<BTreeSet<String>> {
    let (id, mut found) = (normalized(object_id), BTreeSet::new());
    let may_know = |object: &Object| {
        evidence == Evidence::All
            || reader.caller.may_know_of(object, !object.is_active(reader.now))
    };
    for object in reader.open_all::<Object>(having(reader, Subject::Object, &[object_id])?) {
        found.extend(Some(object?.value).filter(may_know).map(|it| it.collection));
    }
    // A restore can leave an object whose owner came after the log.
    for collection in reader.caller.catalog.collections(reader.caller.tenant) {
        let name = &collection.value.name;
        let owned = reader.open_all::<Object>(having(reader, Subject::Owner, &[name, object_id])?);
        if !found.contains(name)
            && owned.process_results(|mut all| all.any(|it| may_know(&it.value)))?
        {
            found.insert(name.clone());
        }
    }
    let mut note = |token: Token| {
        let records = token.records.into_iter();
        let theirs =
            records.filter(|it| it.object_id.as_deref().map(normalized).as_ref() == Some(&id));
        found.extend(theirs.map(|record| record.collection));
    };
    for ordinal in tokens_naming(reader, object_id)? {
        let Some(token) = reader.open::<Token>(ordinal)? else { continue };
        let is_readable =
            || reader.caller.transform(Permission::TokenRead, &token.value, reader.now).is_ok();
        match evidence == Evidence::All || is_readable() {
            true if token.value.may_have_left(object_id) => {
                reader.each_state(&token, &mut note).await?
            }
            true => note(token.value),
            false => {}
        }
    }
    Ok(found)
}
