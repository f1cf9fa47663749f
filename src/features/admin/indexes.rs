//! Defining, listing and dropping indexes, and finding the one that a search names.

use serde::Serialize;

use super::Admin;
use crate::access::Caller;
use crate::domain::application::Permission;
use crate::domain::catalog::Listed;
use crate::domain::index_definition::{INDEXES_MAX, IndexDefinition, IndexFields, Matching};
use crate::domain::{Error, Missing, Result, Timestamp, TokenType};
use crate::vault::{Edit, Reader};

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

impl Admin {
    /// Says whether the name is new. Another definition under the name is dropped.
    pub async fn define_index(
        &self,
        caller: &Caller,
        name: &str,
        fields: Result<IndexFields>,
    ) -> Result<bool> {
        caller.require(Permission::IndexManage)?;
        let new =
            IndexDefinition::new(name, fields?, self.vault.editor(caller, self.vault.now()).stamp)?;
        self.vault
            .write(caller, move |edit| {
                edit.caller.check_manages_index(&new)?;
                let (catalog, tenant) = (&edit.caller.catalog, edit.caller.tenant);
                let old = catalog.index(tenant, &new.name);
                match old {
                    Some(old) if old.value.fields() == new.fields() => return Ok(false),
                    Some(_) => drop_index(edit, &new.name)?,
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
        self.vault.write(caller, move |edit| drop_index(edit, &name)).await
    }
}

fn drop_index(edit: &mut Edit<'_, '_>, name: &str) -> Result<()> {
    let listed = edit.caller.catalog.index(edit.caller.tenant, name).ok_or(Missing::Index)?;
    edit.caller.check_manages_index(&listed.value)?;
    let stored = edit.transaction.get::<IndexDefinition>(listed.ordinal)?;
    edit.transaction.delete(stored.ok_or(Missing::Index)?, edit.now())
}

/// Oldest first.
pub fn indexes(reader: &Reader<'_>) -> Result<Vec<IndexState>> {
    require_listing(reader)?;
    reader.snapshot.catalog.indexes(reader.caller.tenant).map(|it| state_of(reader, it)).collect()
}

pub fn index(reader: &Reader<'_>, name: &str) -> Result<IndexState> {
    require_listing(reader)?;
    state_of(
        reader,
        reader.snapshot.catalog.index(reader.caller.tenant, name).ok_or(Missing::Index)?,
    )
}

fn require_listing(reader: &Reader<'_>) -> Result<()> {
    reader.caller.require_any(&[Permission::IndexManage, Permission::TokenSearch])
}

fn state_of(reader: &Reader<'_>, index: &Listed<IndexDefinition>) -> Result<IndexState> {
    let coverage = reader.snapshot.coverage(index)?;
    let IndexDefinition { name, expression, matching, kind, container, created, .. } =
        IndexDefinition::clone(&index.value);
    let details = IndexDetails { expression, indexed: coverage.indexed, failed: coverage.failed };
    let for_managers = reader.caller.check_manages_index(&index.value).is_ok().then_some(details);
    let (created_at, percent) = (created.at, coverage.percent());
    Ok(IndexState { name, matching, kind, container, created_at, percent, for_managers })
}
