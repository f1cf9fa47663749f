//! What `data.NAME:VALUE` asks of a defined index.

use uuid::Uuid;

use super::Query;
use crate::domain::catalog::Listed;
use crate::domain::index_definition::{IndexDefinition, Matching, PREFIX_CHARS};
use crate::domain::text::folded;
use crate::domain::words::Words;
use crate::domain::{Error, IndexOrdinal, Result};

#[derive(Clone, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub struct NamedSearch {
    pub index: String,
    pub value: String,
    /// Whether a `*` stands outside quotes, where it cannot be meant literally.
    pub has_wildcard: bool,
}

/// A whole text, a word or a word's start, in one index.
#[derive(Clone, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub struct DefinedTerm {
    pub index: IndexOrdinal,
    pub salt: Uuid,
    pub matching: Matching,
    pub text: String,
}

impl DefinedTerm {
    pub fn new(index: &Listed<IndexDefinition>, matching: Matching, text: String) -> Self {
        Self { index: index.index(), salt: index.value.salt, matching, text }
    }
}

impl NamedSearch {
    /// The same search, in the terms that this index has.
    pub fn resolve(&self, index: &Listed<IndexDefinition>) -> Result<Query> {
        let term = |matching, text| Query::Defined(DefinedTerm::new(index, matching, text));
        let refuse = |cause| Error::invalid("query", format!("data.{} {cause}", index.value.name));
        match index.value.matching {
            Matching::Exact if self.has_wildcard => {
                return Err(refuse(
                    "is an exact index and takes no wildcard, so quote a literal *",
                ));
            }
            Matching::Exact => return Ok(term(Matching::Exact, folded(&self.value).into_owned())),
            Matching::Words if self.value.contains('*') => {
                return Err(refuse("is an index of whole words, and only a prefix index takes *"));
            }
            Matching::Words | Matching::Prefix => {}
        }
        if !self.has_indexable_words() {
            return Ok(Query::NONE);
        }
        let mut terms = Vec::new();
        for (at, piece) in self.value.split_inclusive('*').enumerate() {
            if at > 0 && piece.starts_with(char::is_alphanumeric) {
                return Err(refuse("takes * only at the end of a word"));
            }
            let mut words = Words::of(piece).words;
            if let Some(before) = piece.strip_suffix('*') {
                let start = words.pop().filter(|start| {
                    !before.ends_with(char::is_whitespace)
                        && PREFIX_CHARS.contains(&start.chars().count())
                });
                let start =
                    start.ok_or_else(|| refuse("needs 3 to 32 letters or digits before a *"))?;
                terms.push(term(Matching::Prefix, start));
            }
            terms.extend(words.into_iter().map(|word| term(Matching::Words, word)));
        }
        Ok(Query::And(terms))
    }

    pub(super) fn has_indexable_words(&self) -> bool {
        let Words { words, had_long_number } = Words::of(&self.value);
        !had_long_number && (!words.is_empty() || self.value.contains('*'))
    }
}
