//! Choosing a collection's tokens record by record.

use std::borrow::Cow;
use std::collections::{BTreeSet, HashSet};
use std::ops::Deref;
use std::sync::Arc;

use serde::Deserialize;

use super::json::or_default;
use super::limits::SELECTED_MAX;
use super::text::{check_count, normalized};
use super::token::Record;
use super::{Denial, Error, Result, Text, Timestamp, Token};

/// The part of the vault that one call works in.
#[derive(Clone)]
pub struct Area {
    pub collection: String,
    /// These are enforced, not filtered by. Empty allows any.
    pub subtenants: Arc<BTreeSet<String>>,
    /// Archived records only, instead of active ones only.
    pub archived: bool,
}

/// Any of the ids, any of the objects, and all of the tags. An empty list does not filter.
#[derive(Clone, Default, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct Selector {
    #[serde(deserialize_with = "or_default")]
    pub token_ids: Vec<String>,
    #[serde(deserialize_with = "or_default")]
    pub object_ids: Vec<String>,
    #[serde(deserialize_with = "or_default")]
    pub tags: Vec<String>,
}

/// A selector whose lists are ready for lookups.
pub struct Chooser<'a> {
    object_ids: HashSet<Cow<'a, str>>,
    tags: HashSet<Cow<'a, str>>,
}

impl Area {
    pub fn allows(&self, subtenant: Option<&str>) -> bool {
        self.subtenants.is_empty() || subtenant.is_some_and(|name| self.subtenants.contains(name))
    }

    pub fn enforce(&self, subtenant: Option<&str>) -> Result<()> {
        if self.allows(subtenant) { Ok(()) } else { Err(Denial::Subtenant.into()) }
    }

    /// For a change that reaches every record of a token, chosen or not.
    pub fn enforce_all(&self, token: &Token) -> Result<()> {
        token.records.iter().try_for_each(|record| self.enforce(record.subtenant.as_deref()))
    }

    /// The subtenant of new data: its own, or the only one that the call lists.
    pub fn stamp(&self, own: Option<String>) -> Option<String> {
        own.or_else(|| self.subtenants.first().filter(|_| self.subtenants.len() == 1).cloned())
    }

    /// The records over which a token's tags and expiry are summed up.
    pub fn allowed<'a, S: Text>(&self, token: &'a Token<S>) -> impl Iterator<Item = &'a Record<S>> {
        token.records.iter().filter(|record| self.allows(record.subtenant.as_deref()))
    }
}

impl Selector {
    pub fn check_not_empty(&self) -> Result<()> {
        if self.token_ids.is_empty() && self.object_ids.is_empty() && self.tags.is_empty() {
            return Err(Error::invalid("token_ids", "is required without object_ids or tags"));
        }
        Ok(())
    }

    pub fn chooser(&self) -> Result<Chooser<'_>> {
        let lists = [
            ("token_ids", &self.token_ids),
            ("object_ids", &self.object_ids),
            ("tags", &self.tags),
        ];
        lists
            .into_iter()
            .try_for_each(|(name, list)| check_count(name, list.len(), SELECTED_MAX))?;
        Ok(Chooser {
            object_ids: set_of(self.object_ids.iter().map(String::as_str)),
            tags: set_of(self.tags.iter().map(String::as_str)),
        })
    }
}

impl Chooser<'_> {
    /// The places of the chosen records, for a token whose id has been matched already.
    pub fn choose(
        &self,
        token: &Token<impl Text>,
        area: &Area,
        now: Timestamp,
    ) -> Result<Vec<usize>> {
        let has_tags = |records: &mut dyn Iterator<Item = &Record<_>>| {
            self.tags.is_empty()
                || self.tags.is_subset(&set_of(records.flat_map(|it| &it.tags).map(Deref::deref)))
        };
        let tagged_anywhere = has_tags(&mut token.records.iter());
        let is_all_here = area.allowed(token).count() == token.records.len();
        let tagged_here = is_all_here || has_tags(&mut area.allowed(token));
        let mut chosen = Vec::new();
        for (at, record) in token.records.iter().enumerate() {
            let has_object =
                || record.object_id.iter().any(|id| self.object_ids.contains(&normalized(id)));
            let is_in_area =
                *record.collection == area.collection && record.is_active(now) != area.archived;
            if tagged_anywhere && is_in_area && (self.object_ids.is_empty() || has_object()) {
                area.enforce(record.subtenant.as_deref())?;
                chosen.extend(tagged_here.then_some(at));
            }
        }
        Ok(chosen)
    }
}

fn set_of<'a>(texts: impl IntoIterator<Item = &'a str>) -> HashSet<Cow<'a, str>> {
    texts.into_iter().map(normalized).collect()
}
