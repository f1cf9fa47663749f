//! Which changes a reader of the feed hears of, and whose rights a subscription has.

use std::slice;
use std::sync::Arc;

use itertools::Itertools;
use serde::Serialize;

use super::containers::Rights;
use crate::access::{Caller, Operation, Resource};
use crate::domain::application::{Permission, Rule, Transform};
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::container::ROOT;
use crate::domain::subscription::{Dialect, Subscription};
use crate::domain::tombstone::Placement;
use crate::domain::{Error, Result, Token};

/// How much a caller is told of a delete.
#[derive(Clone, Copy, PartialEq)]
pub enum Told {
    Nothing,
    /// It may have seen the token earlier. To anyone else, a `ref` means nothing.
    Ref,
    Id,
}

impl Caller {
    /// Fails while the subscription's application is deleted or disabled, or may read nothing.
    pub fn of_subscription(catalog: &Arc<Catalog>, listed: &Listed<Subscription>) -> Result<Self> {
        let application = catalog.application_with_id(listed.value.application);
        let caller = Self::new(catalog, application, None)?.as_subscriber(listed.value.dialect)?;
        // Before format 3, a new name could turn it into a test profile, or back.
        Some(caller).filter(|it| it.tenant == listed.tenant).ok_or(Error::Unauthenticated)
    }

    /// Basis Theory's webhooks belong to management keys, which read no token.
    /// Such a one hears of the tokens that it may let others read.
    pub fn as_subscriber(&self, dialect: Dialect) -> Result<Self> {
        let mut subscriber = self.clone();
        let ceiling = self.application.manages.as_ref().filter(|ceiling| {
            dialect == Dialect::BasisTheory && ceiling.permissions.contains(&Permission::TokenRead)
        });
        if let Some(ceiling) = ceiling {
            let rules = ceiling.containers.iter().map(|container| Rule {
                description: String::new(),
                priority: u32::MAX,
                container: container.clone(),
                transform: Transform::Redact,
                permissions: vec![Permission::TokenRead],
            });
            Arc::make_mut(&mut subscriber.application).rules.extend(rules);
        }
        subscriber.require(Permission::TokenRead).map(|()| subscriber)
    }

    /// All that decides what the feed tells the caller. Callers with the same one get the same feed.
    pub fn feed_rights(&self) -> impl Serialize {
        let rules = self.application.rules.iter();
        let ruled = rules.filter(|rule| rule.permissions.contains(&Permission::TokenRead));
        // The feed masks what a rule reveals.
        let ruled = ruled.map(|rule| (&*rule.container, rule.transform.min(Transform::Mask)));
        let plain = self.application.permissions.contains(&Permission::TokenRead);
        let all = ruled.chain(plain.then_some((ROOT, Transform::Mask)));
        let reached = all.take_while_inclusive(|(path, _)| *path != ROOT).collect_vec();
        (reached, self.denying_role().map(|role| role.denials().collect_vec()))
    }

    /// The masks of the views under which it reads the feed, after the containers that they are for.
    pub fn feed_views(&self) -> impl Iterator<Item = &str> {
        let grants = Rights::Application(&self.application).grants(Permission::TokenRead);
        let masks = |name| self.view(name).map_or("", |view| view.masks.text());
        grants.filter_map(move |grant| Some([grant.container, masks(grant.view?)])).flatten()
    }

    pub fn reads_in(&self, container: &String) -> bool {
        self.container_transform(Permission::TokenRead, slice::from_ref(container)).is_ok()
    }

    /// For a state that the caller cannot read: whether it might be able to read the one before.
    pub fn may_have_lost_sight_of(&self, token: &Token) -> bool {
        token.added.has_moved || self.denying_role().is_some()
    }

    /// The token's other changes are left out, so a move that the caller has yet to hear of is too.
    pub fn told_of_delete(&self, placement: &Placement) -> Told {
        let is_denied = |collection: &String| {
            self.denies(Operation::Read, Resource { collection, property: None, archived: true })
        };
        match self.container_transform(Permission::TokenRead, &placement.containers) {
            Ok(_) if placement.collections.iter().any(is_denied) => Told::Ref,
            Ok(_) => Told::Id,
            Err(_) if placement.has_moved => Told::Ref,
            Err(_) => Told::Nothing,
        }
    }
}
