//! Defining, listing and dropping indexes, and finding the one that a search names.

use serde::Serialize;

use super::{Edit, Reader, Vault};
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::catalog::Listed;
use crate::domain::index_definition::{INDEXES_MAX, IndexDefinition, IndexFields, Matching};
use crate::domain::text::quotable;
use crate::domain::{Error, Missing, Result, Timestamp, TokenType};
use crate::query::{self, QUERY_TERMS_MAX, Query};

/// An index, and how far this node has come with it.
pub struct IndexState {
    pub name: String,
    pub matching: Matching,
    pub kind: Option<TokenType>,
    pub container: Option<String>,
    pub created_at: Timestamp,
    /// 100 once it can be searched.
    pub percent: u64,
    /// An expression can hold a key, and the counts cover tokens that others may not see.
    pub for_managers: Option<IndexDetails>,
}

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct IndexDetails {
    pub expression: String,
    /// The tokens that it can find.
    pub indexed: u64,
    /// The tokens that are left out because the expression fails on them.
    pub failed: u64,
}

impl Vault {
    /// Says whether the name is new. Another definition under the name is dropped.
    pub async fn define_index(
        &self,
        caller: &Caller,
        name: &str,
        fields: Result<IndexFields>,
    ) -> Result<bool> {
        caller.require(Permission::IndexManage)?;
        let new = IndexDefinition::new(name, fields?, self.editor(caller, self.now()).stamp)?;
        self.write(caller, move |edit| {
            edit.caller.check_manages_index(&new)?;
            let (catalog, tenant) = (&edit.caller.catalog, edit.caller.tenant);
            let old = catalog.index(tenant, &new.name);
            match old {
                Some(old) if old.value.fields() == new.fields() => return Ok(false),
                Some(_) => edit.drop_index(&new.name)?,
                None if catalog.indexes(tenant).count() >= INDEXES_MAX => {
                    let cause =
                        format!("a tenant may have {INDEXES_MAX} indexes at most; drop one");
                    return Err(Error::invalid("", cause));
                }
                None => {}
            }
            edit.transaction.create(tenant, new.clone(), edit.now()).map(|_| old.is_none())
        })
        .await
    }

    pub async fn drop_index(&self, caller: &Caller, name: String) -> Result<()> {
        caller.require(Permission::IndexManage)?;
        self.write(caller, move |edit| edit.drop_index(&name)).await
    }
}

impl Edit<'_, '_> {
    fn drop_index(&mut self, name: &str) -> Result<()> {
        let listed = self.caller.catalog.index(self.caller.tenant, name).ok_or(Missing::Index)?;
        self.caller.check_manages_index(&listed.value)?;
        let stored = self.transaction.get::<IndexDefinition>(listed.ordinal)?;
        self.transaction.delete(stored.ok_or(Missing::Index)?, self.now())
    }
}

impl Reader<'_> {
    /// Oldest first.
    pub fn indexes(&self) -> Result<Vec<IndexState>> {
        self.require_listing()?;
        self.snapshot.catalog.indexes(self.caller.tenant).map(|it| self.state_of(it)).collect()
    }

    pub fn index(&self, name: &str) -> Result<IndexState> {
        self.require_listing()?;
        self.state_of(self.snapshot.catalog.index(self.caller.tenant, name).ok_or(Missing::Index)?)
    }

    pub fn warnings(&self, query: &Query) -> Vec<String> {
        query::warnings(query, &self.snapshot.catalog, self.caller.tenant)
    }

    /// Puts the terms of each index that the query names in place of its name.
    pub(super) fn resolve(&self, permission: Permission, mut query: Query) -> Result<Query> {
        let mut terms = 0;
        query.change_terms(&mut |term| {
            let Query::Named(search) = term else { return Ok(()) };
            self.caller.require(permission)?;
            *term = search.resolve(self.ready_index(&search.index)?)?;
            terms += term.terms().len();
            if terms > QUERY_TERMS_MAX {
                return Err(Error::invalid("query", "may search for 1,024 words at most"));
            }
            Ok(())
        })?;
        Ok(query)
    }

    fn ready_index(&self, name: &str) -> Result<&Listed<IndexDefinition>> {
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

    fn require_listing(&self) -> Result<()> {
        self.caller.require_any(&[Permission::IndexManage, Permission::TokenSearch])
    }

    fn state_of(&self, index: &Listed<IndexDefinition>) -> Result<IndexState> {
        let coverage = self.snapshot.coverage(index)?;
        let IndexDefinition { name, expression, matching, kind, container, created, .. } =
            IndexDefinition::clone(&index.value);
        let details =
            IndexDetails { expression, indexed: coverage.indexed, failed: coverage.failed };
        let for_managers = self.caller.check_manages_index(&index.value).is_ok().then_some(details);
        let (created_at, percent) = (created.at, coverage.percent());
        Ok(IndexState { name, matching, kind, container, created_at, percent, for_managers })
    }
}
