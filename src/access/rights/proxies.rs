//! Whose rights a proxy's transforms have, and which pages may use a key.

use std::sync::Arc;

use uuid::Uuid;

use crate::access::Caller;
use crate::domain::application::{Application, ApplicationKind, Permission, Rule, Transform};
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::container::ROOT;
use crate::domain::proxy::Proxy;
use crate::domain::role::Role;
use crate::domain::{Denial, Error, Result};

impl Caller {
    /// It has no right but to create the tokens that the proxy's author may.
    pub fn with_proxy_key(catalog: &Arc<Catalog>, key: &str) -> Result<Self> {
        let listed = catalog.keyless_proxy(key);
        let Listed { value: proxy, tenant, .. } = listed.ok_or(Error::Unauthenticated)?;
        let author = Self::new(catalog, catalog.application_with_id(proxy.author()), None).ok();
        let author = author.filter(|it| it.tenant == *tenant).ok_or(Denial::ProxyAuthor)?;
        let name = format!("proxy {}", proxy.settings.name);
        let denials = author
            .denying_role()
            .map(|role| Role { policies: role.denials().cloned().collect(), ..Role::default() });
        let bare = Application {
            id: author.application.id,
            role: denials,
            ..Application::new(&name, ApplicationKind::Private, proxy.created)
        };
        let caller =
            Self { application: Arc::new(bare), keyless: Some(Arc::clone(proxy)), ..author };
        Ok(caller.borrowing_from(proxy.author()))
    }

    /// Who makes the tokens of this proxy's transforms.
    pub fn through(&self, proxy: &Proxy) -> Self {
        if self.keyless.is_some() {
            self.clone()
        } else {
            self.clone().borrowing_from(proxy.author())
        }
    }
    /// It may then also create the tokens that a proxy's author may create, or may let others create.
    /// Its own rules come first, and its own denials still bind it.
    pub(in crate::access) fn borrowing_from(mut self, author: Uuid) -> Self {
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
