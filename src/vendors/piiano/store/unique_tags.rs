//! Tags that only one token of a subtenant may have.

use crate::domain::blind::Subject;
use crate::domain::limits::TAGS_MAX;
use crate::domain::selector::Area;
use crate::domain::text::check_count;
use crate::domain::token::Record;
use crate::domain::{Error, Result, Token};
use crate::index::Stored;
use crate::vault::Edit;

const FIELD: &str = "ensure_unique_tenant_tags";

pub struct UniqueTags(Vec<String>);

impl UniqueTags {
    pub fn among(unique: Vec<String>, tags: &[String]) -> Result<Self> {
        check_count("tags", tags.len(), TAGS_MAX)?;
        check_count(FIELD, unique.len(), TAGS_MAX)?;
        if !unique.iter().all(|tag| tags.contains(tag)) {
            return Err(Error::invalid(FIELD, "must be among the tags"));
        }
        Ok(Self(unique))
    }
}

pub(super) fn check_unique_tags(
    edit: &Edit<'_, '_>,
    area: &Area,
    own: &Stored<Token>,
    subtenant: Option<&str>,
    UniqueTags(tags): &UniqueTags,
) -> Result<()> {
    for tag in tags {
        for other in edit.transaction.find::<Token>(&[edit.term(Subject::Tag, tag)])? {
            let other = other?;
            let clashes = |record: &Record| {
                record.collection == area.collection
                    && record.subtenant.as_deref() == subtenant
                    && record.is_active(edit.now())
                    && record.tags.contains(tag)
            };
            if other.ordinal != own.ordinal && other.value.records.iter().any(clashes) {
                return Err(Error::conflict(
                    FIELD,
                    "has a tag that another token of this tenant has",
                ));
            }
        }
    }
    Ok(())
}
