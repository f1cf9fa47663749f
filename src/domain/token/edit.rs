//! The rules for making and changing a token.
//!
//! A create is a merge patch applied to an empty token, so both obey the same rules.

use std::collections::BTreeMap;

use itertools::Itertools;
use serde_json::Value;

use super::{DEFAULT_SCOPE, Derived, Expressions, Payment, Record, Token};
use crate::domain::blind::Blinder;
use crate::domain::collection::{self, DEFAULT_COLLECTION};
use crate::domain::data::{self, Checksums};
use crate::domain::event::{PaymentStatus, Strategy, TokenFields};
use crate::domain::json::{Json, merge_patch};
use crate::domain::limits::*;
use crate::domain::text::{check_count, check_length};
use crate::domain::{Error, Result, Stamp, container};

/// Who changes a token and when, with all else that the rules need.
#[derive(Clone, Copy)]
pub struct Editor<'a> {
    pub blinder: Blinder<'a>,
    pub stamp: Stamp,
    pub checksums: Checksums,
}

impl Editor<'_> {
    pub fn create(&self, id: String, fields: &TokenFields) -> Result<Token> {
        let kind = fields.kind.unwrap_or_default();
        let mut token = Token {
            id,
            kind,
            data: None,
            containers: vec![kind.default_container().to_owned()],
            metadata: BTreeMap::new(),
            strategy: fields.strategy.unwrap_or_default(),
            scope: DEFAULT_SCOPE.to_owned(),
            expressions: Expressions::default(),
            derived: Derived::default(),
            records: vec![Record {
                collection: DEFAULT_COLLECTION.to_owned(),
                object_id: None,
                subtenant: None,
                tags: Vec::new(),
                created_at: self.stamp.at,
                expires_at: None,
                archived_at: None,
                object_expires_at: None,
            }],
            payment: Payment::default(),
            created: self.stamp,
            modified: None,
        };
        patch_attributes(&mut token, fields)?;
        self.set_data(&mut token, fields.data.clone().unwrap_or_default())?;
        patch_payment(&mut token, fields);
        Ok(token)
    }

    pub fn update(&self, old: &Token, patch: &TokenFields) -> Result<Token> {
        if patch.kind.is_some_and(|kind| kind != old.kind) {
            return Err(Error::invalid("type", "cannot change"));
        }
        if patch.strategy.is_some_and(|strategy| strategy != old.strategy) {
            return Err(Error::invalid("strategy", "cannot change"));
        }
        if old.records.len() > 1 && (patch.collection.is_some() || patch.object_id.is_some()) {
            return Err(Error::invalid(
                "object_id",
                "cannot change while several objects share the token",
            ));
        }
        let mut token = old.clone();
        patch_attributes(&mut token, patch)?;
        match (&patch.data, &old.data) {
            (Some(changes), stored) => {
                let mut data = stored.as_ref().map(Json::value).unwrap_or_default();
                merge_patch(&mut data, changes);
                self.replace_data(&mut token, data)?;
            }
            _ if token.expressions == old.expressions && !reads_changed_metadata(&token, old) => {}
            (None, Some(stored)) => {
                token.derived = Derived::of(&token, &stored.value(), self.blinder)?
            }
            (None, None) => {
                return Err(Error::invalid(
                    "data",
                    "is not stored, so it must be sent again to evaluate expressions",
                ));
            }
        }
        patch_payment(&mut token, patch);
        token.modified = Some(self.stamp);
        Ok(token)
    }

    /// Gives an existing token a whole new value.
    pub fn replace_data(&self, token: &mut Token, data: Value) -> Result<()> {
        if token.strategy.has_fixed_value() {
            return Err(Error::invalid(
                "data",
                "of a pointer or deterministic token cannot change",
            ));
        }
        token.payment.status = PaymentStatus::Valid;
        token.modified = Some(self.stamp);
        self.set_data(token, data)
    }

    fn set_data(&self, token: &mut Token, data: Value) -> Result<()> {
        let data = data::validate(token.kind, data, self.checksums)?;
        let text = Json::new(&data);
        if text.text().len() > DATA_BYTES_MAX {
            return Err(Error::invalid(
                "data",
                format!("is over the limit of {} KiB", DATA_BYTES_MAX >> 10),
            ));
        }
        token.derived = Derived::of(token, &data, self.blinder)?;
        token.data = (token.strategy != Strategy::PciOneway).then_some(text);
        token.payment.unverified = self.checksums == Checksums::Skip;
        Ok(())
    }
}

/// Ids appear in paths, queries and expressions, where these characters have meanings.
pub fn check_id(field: &str, id: &str) -> Result<()> {
    const RESERVED: &str = r"#/\+?[]|&=%<>{}^";
    check_length(field, id, ID_CHARS_MAX)?;
    if id.contains(|c: char| c.is_control() || RESERVED.contains(c)) {
        return Err(Error::invalid(
            field,
            format!("must not hold a control character or any of {RESERVED}"),
        ));
    }
    if [".", ".."].contains(&id) {
        return Err(Error::invalid(field, "must not be . or .., which clients remove from a URL"));
    }
    Ok(())
}

pub fn id_taken(field: &str) -> Error {
    Error::conflict(field, "is taken by another token")
}

/// Gives the tags without repeats.
pub fn check_tags(tags: &[String]) -> Result<Vec<String>> {
    check_count("tags", tags.len(), TAGS_MAX)?;
    tags.iter().try_for_each(|tag| check_length("tags", tag, LABEL_CHARS_MAX))?;
    Ok(tags.iter().unique().cloned().collect())
}

fn reads_changed_metadata(token: &Token, old: &Token) -> bool {
    let Expressions { search_indexes, mask, fingerprint } = &token.expressions;
    let sources = search_indexes.iter().flatten().chain(fingerprint).map(String::as_str);
    token.metadata != old.metadata
        && sources.chain(mask.as_ref().map(Json::text)).any(|source| source.contains("metadata"))
}

fn patch_attributes(token: &mut Token, patch: &TokenFields) -> Result<()> {
    if let Some(containers) = &patch.containers {
        token.containers = match containers.as_deref() {
            None | Some([]) => vec![token.kind.default_container().to_owned()],
            Some(paths) => {
                check_count("containers", paths.len(), CONTAINERS_MAX)?;
                let paths = paths.iter().map(|path| container::parse("containers", path));
                paths.process_results(|paths| paths.unique().collect())?
            }
        };
    }
    match &patch.metadata {
        None => {}
        Some(None) => token.metadata.clear(),
        Some(Some(changes)) => patch_metadata(&mut token.metadata, changes)?,
    }
    if let Some(scope) = &patch.scope {
        token.scope = label("scope", scope)?.unwrap_or_else(|| DEFAULT_SCOPE.to_owned());
    }
    patch_expressions(token, patch)?;
    token.records.iter_mut().try_for_each(|record| patch_record(record, patch))?;
    if token.strategy == Strategy::Pointer
        && token.records.iter().any(|record| record.object_id.is_none())
    {
        return Err(Error::invalid("object_id", "is required for a pointer token"));
    }
    Ok(())
}

fn patch_metadata(
    metadata: &mut BTreeMap<String, String>,
    changes: &BTreeMap<String, Option<String>>,
) -> Result<()> {
    for (key, value) in changes {
        let Some(value) = value else {
            metadata.remove(key);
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
        metadata.insert(key.clone(), value.clone());
    }
    check_count("metadata", metadata.len(), METADATA_KEYS_MAX)
}

fn patch_expressions(token: &mut Token, patch: &TokenFields) -> Result<()> {
    if let Some(indexes) = &patch.search_indexes {
        check_count("search_indexes", indexes.as_ref().map_or(0, Vec::len), SEARCH_INDEXES_MAX)?;
        token.expressions.search_indexes.clone_from(indexes);
    }
    if let Some(expression) = &patch.fingerprint_expression {
        token.expressions.fingerprint.clone_from(expression);
    }
    if let Some(changes) = &patch.mask {
        // A new token has no data yet, and its mask replaces the default instead of merging with it.
        let mut mask = token.data.as_ref().and(token.mask()).unwrap_or_default().into_owned();
        merge_patch(&mut mask, changes);
        token.expressions.mask = (!mask.is_null()).then(|| Json::new(&mask));
    }
    Ok(())
}

fn patch_record(record: &mut Record, patch: &TokenFields) -> Result<()> {
    if let Some(name) = &patch.collection {
        record.collection = name.as_deref().unwrap_or(DEFAULT_COLLECTION).to_owned();
        collection::check_name("collection", &record.collection)?;
    }
    if let Some(object_id) = &patch.object_id {
        record.object_id = label("object_id", object_id)?;
    }
    if let Some(subtenant) = &patch.subtenant {
        record.subtenant = label("subtenant", subtenant)?;
    }
    if let Some(tags) = &patch.tags {
        record.tags = check_tags(tags.as_deref().unwrap_or_default())?;
    }
    if let Some(expires_at) = patch.expires_at {
        record.expires_at = expires_at;
    }
    Ok(())
}

fn patch_payment(token: &mut Token, patch: &TokenFields) {
    let payment = &mut token.payment;
    payment.status = patch.status.unwrap_or(payment.status);
    payment.last_used =
        patch.usage.as_ref().and_then(|usage| usage.last_used).or(payment.last_used);
}

fn label(field: &str, text: &Option<String>) -> Result<Option<String>> {
    text.iter().try_for_each(|text| check_length(field, text, LABEL_CHARS_MAX))?;
    Ok(text.clone())
}
