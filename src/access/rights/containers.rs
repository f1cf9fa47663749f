//! Permissions and container rules.
//!
//! Rules run by priority. The first that has the permission and covers one of a
//! token's containers decides. Plain permissions come last and cover everything.

use crate::domain::Text;
use crate::domain::application::{Application, Permission, Rule, Transform};
use crate::query::Query;

pub fn holds(application: &Application, permission: Permission) -> bool {
    application.permissions.contains(&permission)
        || rules_with(application, permission).next().is_some()
}

pub fn transform(
    application: &Application,
    permission: Permission,
    paths: &[impl Text],
) -> Option<Transform> {
    let rule = rules_with(application, permission)
        .find(|rule| paths.iter().any(|path| path.starts_with(&rule.container)));
    let plain =
        || application.permissions.contains(&permission).then(|| plain_transform(permission));
    rule.map(|rule| rule.transform).or_else(plain)
}

pub fn visible(application: &Application, permission: Permission) -> Query {
    let subtree = |rule: &Rule| Query::ContainerPrefix(rule.container.clone());
    if application.permissions.contains(&permission) {
        return Query::ALL;
    }
    Query::Or(rules_with(application, permission).map(subtree).collect())
}

/// The tokens that a rule shows under this transform. `None` if there is no such rule.
pub fn under(
    application: &Application,
    permission: Permission,
    transform: Transform,
) -> Option<Query> {
    let rules: Vec<_> = rules_with(application, permission).collect();
    let last = rules.iter().rposition(|rule| rule.transform == transform)?;
    // From the last rule up, since each one overrides those after it.
    Some(rules[..=last].iter().rev().fold(Query::NONE, |later, rule| {
        let covered = Query::ContainerPrefix(rule.container.clone());
        if rule.transform == transform { covered.or(later) } else { later.and(!covered) }
    }))
}

/// Such a token may also lie in any other container, so no earlier rule may hide anything.
pub fn reveals_subtree(application: &Application, permission: Permission, path: &str) -> bool {
    rules_with(application, permission)
        .take_while(|rule| rule.transform == Transform::Reveal)
        .any(|rule| path.starts_with(&rule.container))
}

pub fn plain_transform(permission: Permission) -> Transform {
    if permission == Permission::TokenUse { Transform::Reveal } else { Transform::Mask }
}

fn rules_with(application: &Application, permission: Permission) -> impl Iterator<Item = &Rule> {
    application.rules.iter().filter(move |rule| rule.permissions.contains(&permission))
}
