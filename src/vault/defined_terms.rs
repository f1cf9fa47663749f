//! Turns the names in a query into the terms of defined indexes.

use super::Reader;
use crate::domain::application::Permission;
use crate::domain::catalog::Listed;
use crate::domain::index_definition::IndexDefinition;
use crate::domain::text::quotable;
use crate::domain::{Error, Result};
use crate::query::{self, QUERY_TERMS_MAX, Query};

impl Reader<'_> {
    pub fn warnings(&self, query: &Query) -> Vec<String> {
        query::warnings(query, &self.snapshot.catalog, self.caller.tenant)
    }

    /// Puts the terms of each index that the query names in place of its name.
    pub fn resolve(&self, permission: Permission, mut query: Query) -> Result<Query> {
        let mut terms = 0;
        query.change_terms(&mut |term| {
            let Query::Named(search) = term else { return Ok(()) };
            self.caller.require(permission)?;
            let index = self.ready_index(&search.index)?;
            if self.snapshot.count_failed(index)? > 0 {
                self.caller.audit_scope.warn(format!(
                    "data.{}: the result may be incomplete, since the index cannot take some tokens",
                    index.value.name
                ));
            }
            *term = search.resolve(index)?;
            terms += term.terms().len();
            if terms > QUERY_TERMS_MAX {
                return Err(Error::invalid("query", "may search for 1,024 words at most, and a range or a ~ counts as several"));
            }
            Ok(())
        })?;
        Ok(query)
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
