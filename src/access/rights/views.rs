//! Which mask a caller sees a token under, and who may define views.

use serde_json::Value;

use super::containers::Grant;
use crate::access::Caller;
use crate::domain::application::{Permission, Transform};
use crate::domain::container::ROOT;
use crate::domain::rule::RuleFields;
use crate::domain::text::quotable;
use crate::domain::view::View;
use crate::domain::{Denial, Error, Result, TokenType};

/// How a caller sees one token.
#[derive(Clone, Copy, PartialEq)]
pub struct Showing<'a> {
    pub transform: Transform,
    /// Under `mask`, a view's mask that takes the place of the token's own.
    pub mask: Option<&'a Value>,
}

impl Showing<'_> {
    pub const REDACTED: Self = Self { transform: Transform::Redact, mask: None };

    pub fn at_most(self, transform: Transform) -> Self {
        if transform < self.transform { Self { transform, mask: None } } else { self }
    }

    /// No more than either shows. Of two different masks, neither is the lesser.
    pub fn and(self, other: Self) -> Self {
        match self.transform.cmp(&other.transform) {
            std::cmp::Ordering::Less => self,
            std::cmp::Ordering::Equal if self != other => Self::REDACTED,
            _ => other,
        }
    }
}

impl Caller {
    /// A mask can show any part of the data, so only a caller who sees it all may write one.
    /// Rules hold in the test twin too, so views are the live tenant's.
    pub fn check_manages_views(&self) -> Result<()> {
        self.require(Permission::ViewManage)?;
        let may = self.tenant == self.home && self.reveals_subtree(ROOT);
        if may { Ok(()) } else { Err(Denial::ViewScope.into()) }
    }

    /// A misspelt name would show nothing. One whose view was deleted may stay in `stored`.
    pub fn check_views_exist(&self, rules: &[RuleFields], stored: &[RuleFields]) -> Result<()> {
        let is_new = |name: &&String| stored.iter().all(|it| it.view.as_ref() != Some(name));
        let mut names = rules.iter().flat_map(|rule| &rule.view).filter(is_new);
        let Some(name) = names.find(|name| self.view(name).is_none()) else { return Ok(()) };
        let how = "make it with `tokenvault view create`";
        Err(Error::invalid(
            "rules",
            format!("name the view {}, which does not exist; {how}", quotable(name)),
        ))
    }

    pub(in crate::access) fn view(&self, name: &str) -> Option<&View> {
        self.catalog.view(self.home, name).map(|listed| &*listed.value)
    }

    #[inline]
    pub(in crate::access) fn under(&self, grant: Grant<'_>, kind: TokenType) -> Showing<'_> {
        let Some(name) = grant.view.filter(|_| grant.transform == Transform::Mask) else {
            return Showing { transform: grant.transform, mask: None };
        };
        match self.view(name).and_then(|view| view.mask_for(kind)) {
            None => Showing::REDACTED,
            mask => Showing { transform: Transform::Mask, mask },
        }
    }
}
