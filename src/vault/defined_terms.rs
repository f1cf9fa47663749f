//! Turns the names in a query into the terms of defined indexes.

use itertools::Itertools;

use super::Reader;
use crate::domain::application::Permission;
use crate::domain::catalog::Listed;
use crate::domain::index_definition::IndexDefinition;
use crate::domain::text::quotable;
use crate::domain::{Error, Result};
use crate::index::Term;
use crate::query::{self, Meaning, QUERY_TERMS_MAX, Query};

impl Reader<'_> {
    pub fn warnings(&self, query: &Query) -> Vec<String> {
        query::warnings(query, &self.snapshot.catalog, self.caller.tenant)
    }

    /// The query for what someone has typed into a search box.
    pub fn interpret(&self, text: String, includes_archived: bool) -> Result<Meaning> {
        self.caller.require(Permission::TokenSearch)?;
        let indexes = self.snapshot.catalog.indexes(self.caller.tenant);
        let (ready, building): (Vec<_>, Vec<_>) =
            indexes.map(|index| self.ready_index(&index.value.name)).partition_result();
        let bare = query::bare_meaning(&text, &ready, self.caller.may_search_by_prefix())?;
        let left_out = building.iter().filter(|_| bare.is_some());
        let left_out = Vec::from_iter(left_out.map(|cause| format!("{cause}, so it is left out")));
        let mut meaning = bare.unwrap_or(Meaning { query: text, ..Meaning::default() });
        meaning.warnings.extend(left_out);
        if self.caller.redacted(Permission::TokenSearch).is_some() {
            meaning.hints.push("where this key sees no data, it finds nothing by last four digits, brand, card expiry or an index");
        }
        if includes_archived {
            meaning.query = query::with_archived(&meaning.query)?;
        }
        Ok(meaning)
    }

    /// Puts the terms of each index that the query names in place of its name.
    pub fn resolve(&self, permission: Permission, mut query: Query) -> Result<Query> {
        let mut terms = 0;
        query.change_terms(&mut |term| {
            let Query::Named(search) = term else { return Ok(()) };
            self.caller.require(permission)?;
            let index = self.ready_index(&search.index)?;
            let warn = |cause| {
                let name = &index.value.name;
                let warning = format!("data.{name}: the result may be incomplete, since {cause}");
                self.caller.audit_scope.warn(warning);
            };
            if self.snapshot.count_failed(index)? > 0 {
                warn("the index cannot take some tokens");
            }
            *term = search.resolve(index)?;
            terms += term.terms().len();
            if terms > QUERY_TERMS_MAX {
                return Err(Error::invalid(
                    "query",
                    "may search for 1,024 words at most, and a range or a ~ counts as several",
                ));
            }
            if self.may_miss_numbers(term)? {
                warn("numbers that may be a card's, an account's or an ID are left out");
            }
            Ok(())
        })?;
        Ok(query)
    }

    fn may_miss_numbers(&self, resolved: &Query) -> Result<bool> {
        for term in resolved.terms() {
            let Query::Defined(term) = term else { continue };
            for stand_in in term.stand_ins() {
                if !self.snapshot.with_term(&Term::defined(self.blinder(), &stand_in))?.is_empty() {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    pub fn ready_index(&self, name: &str) -> Result<&Listed<IndexDefinition>> {
        let Some(index) = self.snapshot.catalog.index(self.caller.tenant, name) else {
            let name = quotable(name);
            let cause =
                format!("data.{name} names no index; define it with `tokenvault index create`");
            return Err(Error::invalid("query", cause));
        };
        if self.snapshot.is_backfilled(index)? {
            return Ok(index);
        }
        let percent = self.snapshot.coverage(index)?.percent();
        Err(Error::Unavailable(format!("the index {name} is still building, and is at {percent}%")))
    }
}
