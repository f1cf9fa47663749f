//! Who may manage a defined index, and what a caller may learn through one.

use crate::access::Caller;
use crate::access::disclosure::writes::SHOWING;
use crate::domain::application::{Permission, Transform};
use crate::domain::container::ROOT;
use crate::domain::index_definition::IndexDefinition;
use crate::domain::{Denial, Result, Token};
use crate::query::Query;

impl Caller {
    /// An expression can single out any part of the data, so only a caller who sees it all may choose one.
    pub fn check_manages_index(&self, index: &IndexDefinition) -> Result<()> {
        self.require(Permission::IndexManage)?;
        if self.reveals_subtree(index.root()) { Ok(()) } else { Err(Denial::IndexScope.into()) }
    }

    /// The tokens whose words the caller may learn letter by letter. `None` is all of them.
    pub(in crate::access) fn searchable_by_prefix(&self) -> Result<Option<Query>> {
        // A denial names properties, and an index does not say which property a word came from.
        if self.is_denied_some_data() {
            return Err(Denial::Policy.into());
        }
        if self.reveals_subtree(ROOT) {
            return Ok(None);
        }
        let revealed = SHOWING.into_iter().filter_map(|each| self.revealed_by(each));
        let mut allowed: Vec<_> = revealed.filter(|_| !self.has_reveal_limit()).collect();
        if self.holds(Permission::TokenSearchPrefix) {
            let Some(covered) = self.covered(Permission::TokenSearchPrefix)? else {
                return Ok(None);
            };
            allowed.push(covered);
        }
        if allowed.is_empty() { Err(Denial::Prefix.into()) } else { Ok(Some(Query::Or(allowed))) }
    }

    /// The indexes through which the caller could test this token's data.
    pub(in crate::access) fn searchable_indexes<'a>(
        &'a self,
        token: &'a Token,
    ) -> impl Iterator<Item = &'a IndexDefinition> {
        let indexes = self.catalog.indexes(self.tenant).map(|listed| &*listed.value);
        indexes
            .filter(|index| index.covers(token) && self.is_shown_by(Permission::TokenSearch, token))
    }

    /// Whether a move would let the caller test the token's data in a way that it could not before.
    pub(in crate::access) fn opens_an_index(&self, old: &Token, new: &Token) -> bool {
        let gains =
            |permission| self.is_shown_by(permission, new) && !self.is_shown_by(permission, old);
        let is_new = |index: &IndexDefinition| !index.covers(old) || gains(Permission::TokenSearch);
        gains(Permission::TokenSearchPrefix) || self.searchable_indexes(new).any(is_new)
    }

    fn is_shown_by(&self, permission: Permission, token: &Token) -> bool {
        self.grant(permission, &token.containers, Some(&token.id)).is_ok_and(|grant| {
            grant.transform > Transform::Redact || permission == Permission::TokenSearchPrefix
        })
    }

    pub(super) fn reveals_subtree(&self, path: &str) -> bool {
        let reveals = |each| self.reveals_all_in(each, path);
        self.denying_role().is_none()
            && !self.has_reveal_limit()
            && SHOWING.into_iter().any(reveals)
    }
}
