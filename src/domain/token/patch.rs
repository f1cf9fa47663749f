//! Applies a merge patch to all of a token but its data.

use std::collections::BTreeMap;
use std::iter::repeat_n;

use itertools::Itertools;

use super::{DEFAULT_SCOPE, Record, Strategy, Token};
use crate::domain::collection::{self, DEFAULT_COLLECTION};
use crate::domain::json::{Json, merge_patch, tree_bytes};
use crate::domain::limits::{
    CONTAINERS_MAX, LABEL_CHARS_MAX, MASK_TREE_BYTES_MAX, METADATA_KEYS_MAX,
    METADATA_VALUE_CHARS_MAX, RECORD_TAGS_BYTES_MAX, SEARCH_INDEXES_MAX, TAGS_MAX,
};
use crate::domain::text::{check_count, check_length, normalized};
use crate::domain::{Error, Result, container};
use crate::protocol::event::TokenFields;

/// Takes what it uses out of the patch.
pub fn patch_attributes(token: &mut Token, patch: &mut TokenFields) -> Result<()> {
    if let Some(containers) = patch.containers.take() {
        token.containers = match containers.filter(|paths| !paths.is_empty()) {
            None => vec![token.kind.default_container().to_owned()],
            Some(paths) => {
                check_count("containers", paths.len(), CONTAINERS_MAX)?;
                let paths = paths.into_iter().map(|path| container::parse("containers", path));
                without_repeats(paths.try_collect()?)
            }
        };
    }
    match patch.metadata.take() {
        None => {}
        Some(None) => token.metadata.clear(),
        Some(Some(changes)) => patch_metadata(&mut token.metadata, changes)?,
    }
    if let Some(scope) = patch.scope.take() {
        token.scope = label("scope", scope)?.unwrap_or_else(|| DEFAULT_SCOPE.to_owned());
    }
    patch_expressions(token, patch)?;
    check_copies(
        patch.tags.iter().flatten().chain(&patch.add_tags).flatten(),
        token.records.len(),
    )?;
    patch_records(&mut token.records, patch)?;
    if token.strategy == Strategy::Pointer
        && token.records.iter().any(|record| record.object_id.is_none())
    {
        return Err(Error::invalid("object_id", "is required for a pointer token"));
    }
    Ok(())
}

pub fn patch_payment(token: &mut Token, patch: &TokenFields) {
    let payment = &mut token.payment;
    payment.status = patch.status.unwrap_or(payment.status);
    payment.last_used =
        patch.usage.as_ref().and_then(|usage| usage.last_used).or(payment.last_used);
}

/// Gives the tags without repeats.
pub fn check_tags(tags: Vec<String>) -> Result<Vec<String>> {
    check_count("tags", tags.len(), TAGS_MAX)?;
    tags.iter().try_for_each(|tag| check_length("tags", tag, LABEL_CHARS_MAX))?;
    Ok(without_repeats(tags))
}

/// For tags that are about to be given to this many records.
pub fn check_copies<'a>(tags: impl Iterator<Item = &'a String>, records: usize) -> Result<()> {
    if tags.map(String::len).sum::<usize>() * records > RECORD_TAGS_BYTES_MAX {
        let limit = RECORD_TAGS_BYTES_MAX >> 20;
        return Err(Error::invalid(
            "tags",
            format!("of all records are over the limit of {limit} MiB"),
        ));
    }
    Ok(())
}

fn without_repeats(texts: Vec<String>) -> Vec<String> {
    if texts.len() < 2 { texts } else { texts.iter().unique().cloned().collect() }
}

fn patch_metadata(
    metadata: &mut BTreeMap<String, String>,
    changes: BTreeMap<String, Option<String>>,
) -> Result<()> {
    for (key, value) in changes {
        let Some(value) = value else {
            metadata.remove(&key);
            continue;
        };
        if key.is_empty()
            || key.chars().count() > LABEL_CHARS_MAX
            || value.chars().count() > METADATA_VALUE_CHARS_MAX
        {
            let message = format!(
                "keys have 1 to {LABEL_CHARS_MAX} characters, and values {METADATA_VALUE_CHARS_MAX} at most"
            );
            return Err(Error::invalid("metadata", message));
        }
        metadata.insert(key, value);
    }
    check_count("metadata", metadata.len(), METADATA_KEYS_MAX)
}

fn patch_expressions(token: &mut Token, patch: &mut TokenFields) -> Result<()> {
    if let Some(indexes) = patch.search_indexes.take() {
        check_count("search_indexes", indexes.as_ref().map_or(0, Vec::len), SEARCH_INDEXES_MAX)?;
        token.expressions.search_indexes = indexes;
    }
    if let Some(expression) = patch.fingerprint_expression.take() {
        token.expressions.fingerprint = expression;
    }
    if let Some(changes) = patch.mask.take() {
        // A new token has no data yet, and its mask replaces the default instead of merging with it.
        let mut mask = token.data.as_ref().and(token.mask()).unwrap_or_default().into_owned();
        merge_patch(&mut mask, changes);
        token.expressions.mask = (!mask.is_null()).then(|| Json::new(&mask));
        let size = |mask: &Json| tree_bytes(mask.text().as_bytes());
        if token.expressions.mask.iter().any(|mask| size(mask) > MASK_TREE_BYTES_MAX) {
            let limit = MASK_TREE_BYTES_MAX >> 20;
            return Err(Error::invalid(
                "mask",
                format!("is over the limit of {limit} MiB in memory"),
            ));
        }
    }
    Ok(())
}

fn patch_records(records: &mut [Record], patch: &mut TokenFields) -> Result<()> {
    if let Some(name) = patch.collection.take() {
        let name = name.unwrap_or_else(|| DEFAULT_COLLECTION.to_owned());
        collection::check_name("collection", &name)?;
        set_each(records, |record| &mut record.collection, name);
    }
    if let Some(object_id) = patch.object_id.take() {
        set_each(records, |record| &mut record.object_id, label("object_id", object_id)?);
    }
    if let Some(subtenant) = patch.subtenant.take() {
        set_each(records, |record| &mut record.subtenant, label("subtenant", subtenant)?);
    }
    if let Some(tags) = patch.tags.take() {
        set_each(records, |record| &mut record.tags, check_tags(tags.unwrap_or_default())?);
    }
    if patch.add_tags.is_some() || patch.remove_tags.is_some() {
        let added = check_tags(patch.add_tags.take().unwrap_or_default())?;
        let removed = check_tags(patch.remove_tags.take().unwrap_or_default())?;
        if added.iter().any(|tag| removed.contains(tag)) {
            return Err(Error::invalid("remove_tags", "has a tag that add_tags has too"));
        }
        let is_kept = |tag: &String| removed.iter().all(|gone| normalized(gone) != normalized(tag));
        for record in &mut *records {
            record.tags = without_repeats(
                record.tags.drain(..).filter(is_kept).chain(added.clone()).collect(),
            );
            check_count("tags", record.tags.len(), TAGS_MAX)?;
        }
    }
    if let Some(expires_at) = patch.expires_at {
        set_each(records, |record| &mut record.expires_at, expires_at);
    }
    Ok(())
}

fn set_each<T: Clone>(records: &mut [Record], field: fn(&mut Record) -> &mut T, value: T) {
    let values = repeat_n(value, records.len());
    records.iter_mut().zip(values).for_each(|(record, value)| *field(record) = value);
}

pub(super) fn label(field: &str, text: Option<String>) -> Result<Option<String>> {
    text.iter().try_for_each(|text| check_length(field, text, LABEL_CHARS_MAX)).map(|()| text)
}
