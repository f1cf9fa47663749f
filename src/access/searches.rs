//! Keeps a search to what the caller may find, and to the fields that its replies would show.

use super::{Caller, containers};
use crate::domain::Result;
use crate::domain::application::Permission;
use crate::expression::is_short;
use crate::query::{Field, Measure, Query};

impl Caller {
    /// The caller's rights become part of the query, so no other token is even counted.
    pub fn restrict(&self, permission: Permission, query: Query) -> Result<Query> {
        let visible = self.visible(permission)?;
        let Some(redacted) = self.redacted(permission) else { return Ok(query.and(visible)) };
        // A redacted token is searched as if it lacked the fields that its reply leaves out.
        let blind = query.without(&is_redacted_field);
        let asked = match blind == query {
            true => query,
            false => query.and(!redacted.clone()).or(blind.and(redacted)),
        };
        Ok(asked.and(visible))
    }

    /// The tokens that a rule shows under `redact`. `None` if there is no such rule.
    pub fn redacted(&self, permission: Permission) -> Option<Query> {
        containers::redacted(&self.application, permission)
    }
}

/// Whether a term of a query is a guess at a secret, and at which.
/// Four characters or fewer are how people look for the last four digits.
pub fn guessed_by(term: &Query) -> Option<&str> {
    match term {
        Query::Data(text, _) if !is_short(text) => Some(text),
        Query::Is(Field::Account, text) => Some(text),
        _ => None,
    }
}

fn is_redacted_field(term: &Query) -> bool {
    match term {
        Query::Data(text, _) => is_short(text),
        Query::Is(field, _) => matches!(field, Field::Last4 | Field::Brand),
        Query::Within(measure, _) => *measure == Measure::CardExpiry,
        _ => false,
    }
}
