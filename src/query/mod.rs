//! The one tree that every API's search becomes. It knows nothing of indexes.

mod bare;
mod defined;
mod fields;
mod parser;
mod sort;
#[cfg(test)]
mod tests;
mod warnings;
mod word;

use std::ops::RangeInclusive;

use crate::domain::index_definition::Matching;

pub use bare::{Meaning, bare_meaning, with_archived};
pub use defined::{DefinedTerm, NamedSearch, Sought};
pub use fields::as_phone_number;
pub use parser::{QUERY_TERMS_MAX, parse};
pub use sort::Sort;
pub use warnings::warnings;

/// It holds the values searched for, so it can be printed only in tests.
#[derive(Clone, PartialEq)]
#[cfg_attr(test, derive(Debug))]
pub enum Query {
    Is(Field, String),
    Data(String, Case),
    Metadata {
        key: String,
        value: String,
        case: Case,
    },
    /// A search of a defined index, as it was written. It matches nothing until it is resolved.
    Named(NamedSearch),
    Defined(DefinedTerm),
    /// Any container whose path starts with this text.
    ContainerPrefix(String),
    /// Microseconds, or months for a card's expiry.
    Within(Measure, RangeInclusive<i64>),
    Status(Status),
    /// A card, gift card or bank account whose data is stored.
    Account,
    /// A token that was written past its writer's guess limit.
    MayBeGuess,
    /// Tokens that several objects hold.
    Shared,
    /// An object whose property has this JSON text as its value.
    Property {
        name: String,
        json: String,
    },
    /// Empty, it matches everything.
    And(Vec<Query>),
    /// Empty, it matches nothing.
    Or(Vec<Query>),
    Not(Box<Query>),
}

/// A field that is matched by equality.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Id,
    Type,
    Fingerprint,
    Container,
    CreatedBy,
    ModifiedBy,
    Tag,
    ObjectId,
    Collection,
    Subtenant,
    Last4,
    Brand,
    /// A card number, or `routing/account`.
    Account,
    /// A main number, as `bare_number` spells it.
    Number,
}

/// A field that is matched by range. A segment stores its columns in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::EnumCount, strum::EnumIter)]
pub enum Measure {
    CreatedAt,
    ModifiedAt,
    /// The expiry aggregate: the latest effective expiry among a token's records.
    Expiry,
    /// The earliest one, where it differs from the latest.
    FirstExpiry,
    CardExpiry,
    LastUsed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Case {
    Exact,
    Ignored,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Status {
    Active,
    Archived,
}

/// Gives a position and never the query's text, which may hold a card number.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("at position {position}: expected {expected}")]
pub struct QueryError {
    /// In characters, from 0.
    pub position: usize,
    pub expected: String,
}

impl Query {
    pub const ALL: Self = Self::And(Vec::new());
    pub const NONE: Self = Self::Or(Vec::new());

    pub fn is(field: Field, value: impl Into<String>) -> Self {
        Self::Is(field, value.into())
    }

    pub fn any_of(field: Field, values: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::Or(values.into_iter().map(|value| Self::is(field, value)).collect())
    }

    pub fn and(self, other: Self) -> Self {
        Self::And(vec![self, other])
    }

    pub fn or(self, other: Self) -> Self {
        Self::Or(vec![self, other])
    }

    /// A query that does not name `status` sees active tokens only.
    pub fn active_by_default(self) -> Self {
        if self.names_status() { self } else { self.and(Self::Status(Status::Active)) }
    }

    fn names_status(&self) -> bool {
        self.has_term(&|term| matches!(term, Self::Status(_)))
    }

    /// Whether each token that it matches must be in a container that passes the test.
    pub fn is_confined(&self, is_inside: &impl Fn(&str) -> bool) -> bool {
        match self {
            Self::Is(Field::Container, path) | Self::ContainerPrefix(path) => is_inside(path),
            Self::And(parts) => parts.iter().any(|part| part.is_confined(is_inside)),
            Self::Or(parts) => parts.iter().all(|part| part.is_confined(is_inside)),
            _ => false,
        }
    }

    /// Its tests, without the operators that join them.
    pub fn terms(&self) -> Vec<&Self> {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::terms).collect(),
            Self::Not(inner) => inner.terms(),
            term => vec![term],
        }
    }

    pub fn has_term(&self, is_chosen: &impl Fn(&Self) -> bool) -> bool {
        match self {
            Self::And(parts) | Self::Or(parts) => parts.iter().any(|part| part.has_term(is_chosen)),
            Self::Not(inner) => inner.has_term(is_chosen),
            term => is_chosen(term),
        }
    }

    /// Lets `change` replace any of its terms.
    pub fn change_terms<E>(
        &mut self,
        change: &mut impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        match self {
            Self::And(parts) | Self::Or(parts) => {
                parts.iter_mut().try_for_each(|part| part.change_terms(change))
            }
            Self::Not(inner) => inner.change_terms(change),
            term => change(term),
        }
    }

    /// How many secret values the query tests for.
    pub fn secret_terms(&self) -> usize {
        let is_secret = |term: &&Self| {
            matches!(
                term,
                Self::Data(..)
                    | Self::Defined(_)
                    | Self::Property { .. }
                    | Self::Is(Field::Account | Field::Number | Field::Last4, _)
            )
        };
        // One range or misspelt word is many terms.
        let is_piece = |term: &Self| matches!(term, Self::Defined(it) if matches!(it.matching, Matching::Fuzzy | Matching::Range));
        let whole = self.terms().into_iter().filter(is_secret).filter(|term| !is_piece(term));
        whole.count() + usize::from(self.has_term(&is_piece))
    }

    /// Whether all that the query finds matches this term.
    pub fn requires(&self, term: &Self) -> bool {
        match self {
            Self::And(parts) => parts.iter().any(|part| part.requires(term)),
            other => other == term,
        }
    }

    /// The query in which the chosen terms match nothing.
    pub fn without(&self, is_chosen: &impl Fn(&Self) -> bool) -> Self {
        let each = |parts: &[Self]| parts.iter().map(|part| part.without(is_chosen)).collect();
        match self {
            Self::And(parts) => Self::And(each(parts)),
            Self::Or(parts) => Self::Or(each(parts)),
            Self::Not(inner) => !inner.without(is_chosen),
            term if is_chosen(term) => Self::NONE,
            term => term.clone(),
        }
    }
}

impl std::ops::Not for Query {
    type Output = Self;

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}

impl From<QueryError> for crate::domain::Error {
    fn from(error: QueryError) -> Self {
        Self::invalid("query", error)
    }
}
