//! The guesses that searches make.

use super::Reader;
use crate::access::{Compared, Guess, Way, guessed_by};
use crate::domain::application::Permission;
use crate::domain::{EntityKind, Ordinal, Result};
use crate::query::{Field, Query, as_phone_number};

/// Each with the term that makes it.
type Guesses<'g> = Vec<(&'g Query, Guess<'g>)>;

impl Reader<'_> {
    pub fn guess(&self, text: &str) -> Result<Guess<'_>> {
        self.caller.guess(&self.vault.throttle.misses, text, Way::Lookup)
    }

    /// Refuses a query that is over the rate limit or the guess limit, before anything is looked up.
    pub fn guesses_in<'g>(&'g self, query: &'g Query) -> Result<Guesses<'g>> {
        if !self.charge(query)? || !self.caller.is_guessing(Compared::Searchable) {
            return Ok(Vec::new());
        }
        let guessed = query.terms().into_iter().filter_map(|term| Some((term, guessed_by(term)?)));
        guessed.map(|(term, text)| Ok((term, self.guess(&text)?))).collect()
    }

    /// `found` is one of the tokens that the query finds, which usually spares a second search.
    pub fn settle(
        &self,
        permission: Permission,
        query: &Query,
        guesses: Guesses<'_>,
        found: Option<Ordinal>,
    ) -> Result<()> {
        let is_hit = |term: &Query| {
            if let Some(ordinal) = found.filter(|_| query.requires(term))
                && let Some(encoded) = self.unseal(ordinal)?
                && self.caller.is_hit(&encoded.token()?.value)
            {
                return Ok(true);
            }
            let own = |field| !Query::is(field, self.caller.application.id);
            let of_others = term
                .clone()
                .and(own(Field::CreatedBy))
                .and(own(Field::ModifiedBy))
                .and(!Query::MayBeGuess);
            self.exists(EntityKind::Token, &self.caller.restrict(permission, of_others)?)
        };
        let mut previous = None;
        guesses.into_iter().try_for_each(|(term, guess)| {
            let written = previous.replace(term).filter(|it| is_respelt_as(it, term));
            guess.settle(|| Ok(is_hit(term)? || written.map_or(Ok(false), is_hit)?))
        })
    }

    /// Counts the query's values against the rate limit, and says whether it has any.
    pub fn charge(&self, query: &Query) -> Result<bool> {
        let values = query.secret_terms();
        // The request itself has paid for one.
        if values > 1 && self.caller.audit_scope.take_charge() {
            self.vault.throttle.charge(self.caller.application.id, values - 1)?;
        }
        Ok(values > 0)
    }
}

/// A search by number also tries it as a phone number, which is no wrong guess if the first is right.
fn is_respelt_as(written: &Query, term: &Query) -> bool {
    matches!((written, term), (Query::Is(Field::Number, written), Query::Is(Field::Number, phone))
        if as_phone_number(written).as_ref() == Some(phone))
}
