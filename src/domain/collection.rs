//! A collection: a named set of objects and tokens, with an optional schema.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::text::is_slug;
use super::{Error, Result, Timestamp};

pub const DEFAULT_COLLECTION: &str = "default";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Collection {
    pub name: String,
    pub kind: CollectionKind,
    /// Empty when the collection exists only because a token named it.
    pub properties: Vec<Property>,
    pub created_at: Timestamp,
    #[serde(skip)]
    pub added: CollectionAdditions,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct CollectionAdditions {
    pub modified_at: Option<Timestamp>,
    /// When each property that came after the collection was added.
    pub property_times: BTreeMap<String, Timestamp>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "UPPERCASE")]
pub enum CollectionKind {
    Persons,
    Data,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default)]
pub struct Property {
    pub name: String,
    pub data_type_name: String,
    pub description: String,
    pub is_nullable: bool,
    pub is_unique: bool,
    pub is_index: bool,
    pub is_substring_index: bool,
    pub is_readonly: bool,
}

/// A collection as an event gives it.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Schema {
    #[serde(rename = "type")]
    pub kind: CollectionKind,
    pub properties: Vec<Property>,
}

impl Collection {
    pub fn without_schema(name: &str, created_at: Timestamp) -> Self {
        Self {
            name: name.to_owned(),
            kind: CollectionKind::Data,
            properties: Vec::new(),
            created_at,
            added: CollectionAdditions::default(),
        }
    }
}

/// For the names of collections and properties.
pub fn check_name(field: &str, name: &str) -> Result<()> {
    if !(is_slug(name, 1..=40) && name.starts_with(char::is_alphabetic) && !name.contains('-')) {
        return Err(Error::invalid(field, "must be a letter, then up to 39 letters, digits or _"));
    }
    Ok(())
}
