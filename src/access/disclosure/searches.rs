//! Keeps a search to what the caller may find, and to the fields that its replies would show.

use std::borrow::Cow;

use crate::access::Caller;
use crate::domain::Result;
use crate::domain::application::Permission;
use crate::domain::data::respelt;
use crate::domain::text::normalized;
use crate::domain::typed::typed;
use crate::expression::is_short;
use crate::query::{Field, Measure, Query};

impl Caller {
    /// The caller's rights become part of the query, so no other token is even counted.
    pub fn restrict(&self, permission: Permission, mut query: Query) -> Result<Query> {
        let visible = self.visible(permission)?;
        if query.has_term(&is_prefix) {
            query = blind(query, &is_prefix, self.searchable_by_prefix()?.map(|allowed| !allowed));
        }
        let is_fingerprint = |term: &Query| matches!(term, Query::Is(Field::Fingerprint, _));
        if query.has_term(&is_fingerprint) && !self.has_full_sight() {
            query = blind(query, &is_fingerprint, Some(Query::MayBeGuess));
        }
        if let Some(owner) = self.owner() {
            let is_of_others = |term: &Query| match term {
                Query::Is(Field::ObjectId, id) => normalized(id) != owner.object_id,
                Query::Is(Field::Collection, name) => *name != owner.collection,
                term => is_of_any_owner(term),
            };
            query = blind(query, &is_of_others, Some(Query::Shared));
        }
        // A redacted token is searched as if it lacked the fields that its reply leaves out.
        Ok(blind(query, &is_redacted_field, self.redacted(permission)).and(visible))
    }

    /// Whether a read or a search shows it any token in plain.
    pub fn sees_some_in_plain(&self) -> bool {
        [Permission::TokenRead, Permission::TokenSearch]
            .into_iter()
            .any(|it| self.has_every_container(it) || self.revealed_by(it).is_some())
    }

    /// Among any tokens.
    pub fn may_search_by_prefix(&self) -> bool {
        self.searchable_by_prefix().is_ok()
    }

    /// The tokens that must be sorted and counted as if they lacked what this term tests.
    pub fn blind_to(&self, permission: Permission, term: &Query) -> Option<Query> {
        let shared = self.owner().filter(|_| is_of_any_owner(term)).map(|_| Query::Shared);
        shared.or_else(|| self.redacted(permission).filter(|_| is_redacted_field(term)))
    }
}

/// Whether a term of a query is a guess at a secret, and at which.
pub fn guessed_by(term: &Query) -> Option<Cow<'_, str>> {
    match term {
        // Four characters or fewer are how people look for the last four digits.
        Query::Data(text, _) if !is_short(&typed(text)) => Some(as_stored(text)),
        Query::Is(Field::Account | Field::Number, text) => Some(text.into()),
        // Whoever may search by prefix needs no guesses.
        Query::Defined(term) if !term.matching.closes_in() => Some(term.text.as_str().into()),
        _ => None,
    }
}

/// Else each spelling of a phone number or an IBAN would have a count of its own.
fn as_stored(text: &str) -> Cow<'_, str> {
    let text = typed(text);
    let is_plain_number = !text.trim_start_matches([' ', '-']).starts_with('0')
        && text.bytes().all(|byte| byte.is_ascii_digit() || b" -".contains(&byte));
    let stored = if is_plain_number { None } else { respelt(&text) };
    stored.map_or(text, |(_, stored)| stored.into())
}

/// The query in which the chosen terms match none of these tokens.
fn blind(query: Query, is_chosen: &impl Fn(&Query) -> bool, tokens: Option<Query>) -> Query {
    let Some(tokens) = tokens.filter(|_| query.has_term(is_chosen)) else { return query };
    let among_those = query.without(is_chosen).and(tokens.clone());
    query.and(!tokens).or(among_those)
}

/// The index does not say which owner of a shared token gave it these.
fn is_of_any_owner(term: &Query) -> bool {
    use Field::{Collection, Container, Subtenant, Tag};
    matches!(
        term,
        Query::Is(Collection | Container | Subtenant | Tag, _)
            | Query::ContainerPrefix(_)
            | Query::Metadata { .. }
    )
}

fn is_prefix(term: &Query) -> bool {
    matches!(term, Query::Defined(term) if term.matching.closes_in())
}

fn is_redacted_field(term: &Query) -> bool {
    match term {
        Query::Data(text, _) | Query::Is(Field::Number, text) => is_short(&typed(text)),
        // An index can be of any part of the data.
        Query::Defined(_) => true,
        Query::Is(field, _) => matches!(field, Field::Last4 | Field::Brand),
        Query::Within(measure, _) => *measure == Measure::CardExpiry,
        _ => false,
    }
}
