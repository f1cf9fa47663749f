//! Permissions and container rules.
//!
//! Rules run by priority. The first that has the permission and covers one of a
//! token's containers decides. Plain permissions come last and cover everything.
//! A session has rules of its own, and gets the lesser of their answer and its application's.

use itertools::Either;

use crate::access::Caller;
use crate::domain::application::{Application, Permission, Transform};
use crate::domain::container::ROOT;
use crate::domain::rule::{Attribute, Condition, Operator, RuleFields};
use crate::domain::{Denial, Result, Text};
use crate::query::{Field, Query};

/// What a rule or a plain permission gives.
#[derive(Clone, Copy)]
pub struct Grant<'a> {
    pub container: &'a str,
    conditions: &'a [Condition],
    pub transform: Transform,
    pub view: Option<&'a str>,
}

#[derive(Clone, Copy)]
pub enum Rights<'a> {
    Application(&'a Application),
    Session(&'a [RuleFields]),
}

impl Caller {
    pub(in crate::access) fn holds(&self, permission: Permission) -> bool {
        self.rights().all(|rights| rights.holds(permission))
    }

    /// For a token with these containers and this id, or else for the containers themselves.
    #[inline]
    pub(in crate::access) fn grant(
        &self,
        permission: Permission,
        paths: &[impl Text],
        id: Option<&str>,
    ) -> Result<Grant<'_>> {
        let own = Rights::Application(&self.application).deciding(permission, paths, id);
        let Some(session) = &self.session else {
            return own.ok_or_else(|| Denial::Container(permission.name()).into());
        };
        let asked = Rights::Session(&session.rules).deciding(permission, paths, id);
        let asked = asked.ok_or(Denial::SessionRules(permission.name()))?;
        let own = own.ok_or(Denial::Container(permission.name()))?;
        let transform = own.transform.min(asked.transform);
        Ok(match asked.view {
            None => Grant { transform, ..own },
            Some(view) if self.may_lend_view(own, view) => Grant { transform, ..asked },
            Some(_) => Grant { transform: Transform::Redact, ..own },
        })
    }

    /// A view may show what the token's own mask does not.
    pub(in crate::access) fn may_lend_view(&self, own: Grant<'_>, view: &str) -> bool {
        own.view == Some(view) || self.uncounted(own.transform) == Transform::Reveal
    }

    /// The tokens on which it has the permission. `None` is all of them.
    pub(in crate::access) fn covered(&self, permission: Permission) -> Result<Option<Query>> {
        let mut grants = self.rights().flat_map(|rights| rights.grants(permission));
        if self.session.is_some() && grants.any(|it| it.conditions.iter().any(is_id_prefix)) {
            return Err(Denial::Session("cannot list or search by the start of an id").into());
        }
        let covered = |rights: Rights<'_>| {
            let is_all = rights.grants(permission).any(|grant| grant.covers_all_in(ROOT));
            (!is_all).then(|| Query::Or(rights.grants(permission).map(Grant::query).collect()))
        };
        Ok(self.rights().filter_map(covered).reduce(Query::and))
    }

    /// The tokens that the rules show in plain. `None` if there is no such rule.
    pub(in crate::access) fn revealed_by(&self, permission: Permission) -> Option<Query> {
        let part = |grant: Grant<'_>| (grant.transform == Transform::Reveal).then_some(Query::ALL);
        let parts = self.rights().map(|rights| rights.chosen(permission, part));
        parts.collect::<Option<_>>().map(Query::And)
    }

    /// The tokens that the rules show under `redact`, or under a view that has no mask for them.
    /// `None` if there is no such rule.
    pub fn redacted(&self, permission: Permission) -> Option<Query> {
        let part = |grant: Grant<'_>| match grant.view {
            Some(name) => {
                let types = self.view(name).into_iter().flat_map(|view| view.types());
                Some(!Query::Or(types.map(|kind| Query::is(Field::Type, kind)).collect()))
            }
            None => (grant.transform == Transform::Redact).then_some(Query::ALL),
        };
        self.rights().filter_map(|rights| rights.chosen(permission, part)).reduce(Query::or)
    }

    pub(in crate::access) fn hides_some(&self, permission: Permission) -> bool {
        let mut grants = self.rights().flat_map(|rights| rights.grants(permission));
        grants.any(|grant| grant.transform < Transform::Reveal)
    }

    /// Such a token may also lie in any other container, so no earlier rule may hide anything.
    pub(in crate::access) fn reveals_all_in(&self, permission: Permission, path: &str) -> bool {
        self.rights().all(|rights| {
            let grants = rights.grants(permission);
            grants
                .take_while(|it| it.transform == Transform::Reveal)
                .any(|it| it.covers_all_in(path))
        })
    }

    fn rights(&self) -> impl Iterator<Item = Rights<'_>> {
        let session = self.session.iter().map(|session| Rights::Session(&session.rules));
        [Rights::Application(&self.application)].into_iter().chain(session)
    }
}

impl<'a> Rights<'a> {
    pub fn holds(self, permission: Permission) -> bool {
        self.grants(permission).next().is_some()
    }

    #[inline]
    pub fn grants(self, permission: Permission) -> impl Iterator<Item = Grant<'a>> {
        let everywhere = Grant {
            container: ROOT,
            conditions: &[],
            transform: plain_transform(permission),
            view: None,
        };
        match self {
            Self::Application(application) => {
                let rules = application.rules.iter();
                let ruled = rules.filter(move |rule| rule.permissions.contains(&permission)).map(
                    move |rule| Grant {
                        container: &rule.container,
                        transform: rule.transform,
                        view: application.view_of(rule),
                        ..everywhere
                    },
                );
                let plain = application.permissions.iter().filter(move |it| **it == permission);
                Either::Left(ruled.chain(plain.map(move |_| everywhere)))
            }
            Self::Session(rules) => {
                let rules = rules.iter().filter(move |rule| rule.permissions.contains(&permission));
                Either::Right(rules.map(|rule| Grant {
                    container: rule.root(),
                    conditions: rule.conditions(),
                    transform: rule.transform,
                    view: rule.view.as_deref(),
                }))
            }
        }
    }

    #[inline]
    fn deciding(
        self,
        permission: Permission,
        paths: &[impl Text],
        id: Option<&str>,
    ) -> Option<Grant<'a>> {
        self.grants(permission).find(|grant| {
            (grant.container == ROOT || paths.iter().any(|path| path.starts_with(grant.container)))
                && grant.conditions.iter().all(|condition| condition.holds(paths, id))
        })
    }

    /// `part` chooses among the tokens for which a grant decides. `None` if it chooses for no grant.
    fn chosen(
        self,
        permission: Permission,
        part: impl Fn(Grant<'_>) -> Option<Query>,
    ) -> Option<Query> {
        chosen_among(&Vec::from_iter(self.grants(permission)), &part)
    }
}

/// Each grant overrides those after it. It goes by halves, or the query would nest as deeply as there are rules.
fn chosen_among(grants: &[Grant<'_>], part: &impl Fn(Grant<'_>) -> Option<Query>) -> Option<Query> {
    if grants.len() < 2 {
        return grants.first().and_then(|only| Some(only.query().and(part(*only)?)));
    }
    let (earlier, later) = grants.split_at(grants.len() / 2);
    let undecided = || !Query::Or(earlier.iter().map(|grant| grant.query()).collect());
    let later = chosen_among(later, part).map(|later| later.and(undecided()));
    chosen_among(earlier, part).into_iter().chain(later).reduce(Query::or)
}

impl Grant<'_> {
    fn covers_all_in(&self, path: &str) -> bool {
        self.conditions.is_empty() && path.starts_with(self.container)
    }

    fn query(self) -> Query {
        let each = |it: &Condition| match (it.attribute, it.operator) {
            (Attribute::Container, Operator::Equals) => Query::is(Field::Container, &it.value),
            (Attribute::Container, _) => Query::ContainerPrefix(it.value.clone()),
            (Attribute::Id, _) => Query::is(Field::Id, &it.value),
        };
        let conditions = self.conditions.iter().map(each).reduce(Query::and);
        conditions.unwrap_or_else(|| Query::ContainerPrefix(self.container.to_owned()))
    }
}

pub fn plain_transform(permission: Permission) -> Transform {
    if permission == Permission::TokenUse { Transform::Reveal } else { Transform::Mask }
}

/// The index has only hashes of ids.
fn is_id_prefix(condition: &Condition) -> bool {
    (condition.attribute, condition.operator) == (Attribute::Id, Operator::StartsWith)
}
