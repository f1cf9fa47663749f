//! Whose rights a proxy's transforms have, and which pages may use a key.

use std::sync::Arc;

use uuid::Uuid;

use crate::access::Caller;
use crate::domain::application::{Application, Permission, Rule, Transform};
use crate::domain::container::ROOT;
use crate::domain::{Denial, Result};

impl Caller {
    /// It may then also create the tokens that a proxy's author may create, or may let others create.
    /// Its own rules come first, and its own denials still bind it.
    pub fn borrowing_from(mut self, author: Uuid) -> Self {
        let create = Permission::TokenCreate;
        self.lender = Some(author);
        let Some(author) = self.catalog.application_with_id(author).map(|it| Arc::clone(&it.value))
        else {
            return self;
        };
        let own = author.rules.iter().filter(|rule| rule.permissions.contains(&create));
        let managed = author.manages.iter().filter(|ceiling| ceiling.permissions.contains(&create));
        let containers = own
            .map(|rule| rule.container.as_str())
            .chain(managed.flat_map(|ceiling| &ceiling.containers).map(String::as_str))
            .chain(author.permissions.contains(&create).then_some(ROOT));
        Arc::make_mut(&mut self.application).rules.extend(containers.map(|container| Rule {
            description: String::new(),
            priority: u32::MAX,
            container: container.to_owned(),
            transform: Transform::Mask,
            permissions: vec![create],
        }));
        self
    }

    /// For a call from a page of another origin. An application that lists none is not held to any.
    pub fn check_origin(&self, origin: &str) -> Result<()> {
        let holder = self.origins_holder();
        if holder.added.allowed_origins.is_empty() || holder.allows_origin(origin) {
            return Ok(());
        }
        Err(Denial::Origin.into())
    }

    /// Whether that origin's pages may read its replies. Those of a session that a server made stay in the vault's frames.
    pub fn is_open_to(&self, origin: &str) -> bool {
        self.origins_holder().is_open_to(origin)
    }

    /// The origins that may surround its frames, if this one may. A session's application need list none.
    pub fn framing_origins(&self, origin: &str) -> Result<&[String]> {
        match self.session {
            Some(_) => self.check_origin(origin)?,
            None if self.is_open_to(origin) => {}
            None => return Err(Denial::Origin.into()),
        }
        Ok(&self.origins_holder().added.allowed_origins)
    }

    fn origins_holder(&self) -> &Application {
        let issued_to = self.session.as_ref().and_then(|session| session.issued_to);
        issued_to
            .and_then(|id| self.catalog.application_with_id(id))
            .map_or(&self.application, |it| &it.value)
    }
}
