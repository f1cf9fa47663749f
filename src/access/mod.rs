//! Who may do what. Every API asks here, and nowhere else. No I/O.
//!
//! `containers` interprets permissions and rules, `views` and `sessions` narrow those, `policies` a role, and `grants` what one
//! application may give to another. A call must pass all that apply. Beyond those, a caller must not
//! learn more than it is shown by `searches`, `guesses`, `writes`, a token's `revisions` or the
//! feed of `changes`.

mod disclosure;
mod guessing;
mod rights;

use std::net::IpAddr;
use std::ops::Not;
use std::sync::Arc;

use itertools::Itertools;
use uuid::Uuid;

pub use disclosure::searches::guessed_by;
pub use disclosure::sending::{Sending, SentForm, SentSecrets};
pub use disclosure::writes::Approved;
pub use guessing::guesses::{Compared, Guess, sent_secret};
pub use guessing::misses::{MissCounter, Way};
pub use guessing::repeats::{Comparison, TRIES_MAX};
pub use guessing::usage::Tally;
pub use rights::changes::Told;
pub use rights::containers::plain_transform;
pub use rights::grants;
pub use rights::omissions::Omission;
pub use rights::resources::Resource;
pub use rights::roles::{Capability, DEFAULT_REASON, Operation, REASONS, check_role};
pub use rights::views::Showing;

use crate::domain::api_key::KeyHash;
use crate::domain::application::{Application, ApplicationKind, Permission, Transform};
use crate::domain::audit_entry::AuditEntry;
use crate::domain::audit_scope::AuditScope;
use crate::domain::catalog::{Catalog, Listed};
use crate::domain::container::{self, ROOT};
use crate::domain::login::Login;
use crate::domain::proxy::Proxy;
use crate::domain::session::Session;
use crate::domain::tenant::{Tenant, TenantSettings};
use crate::domain::{Denial, Error, Ordinal, Result, TenantOrdinal, Text, Timestamp, Token};
use crate::query::Query;

/// An authenticated application, as one catalog describes it.
#[derive(Clone)]
pub struct Caller {
    pub application: Arc<Application>,
    /// The tenant that the application belongs to.
    pub home: TenantOrdinal,
    /// The tenant whose tokens it works on: its home, or for a test profile that one's twin.
    pub tenant: TenantOrdinal,
    pub catalog: Arc<Catalog>,
    /// What this request has touched.
    pub audit_scope: Arc<AuditScope>,
    /// Given only by calls that have checked a capability, and so answer to policies.
    reason: Option<&'static str>,
    /// The application whose right to create tokens it has for this call, through a proxy.
    lender: Option<Uuid>,
    /// That of the application.
    pub ordinal: Ordinal,
    /// `None` for a caller with a certificate or a JWT.
    key: Option<KeyHash>,
    /// Set for a person who signed in with a JWT.
    pub login: Option<Arc<Login>>,
    /// Set for a call whose only credential is this proxy's key.
    pub keyless: Option<Arc<Proxy>>,
    /// Set for a caller with a session's key. The other fields are then those of its maker.
    pub session: Option<Arc<Session>>,
    revealed: guessing::guesses::Revealed,
}

impl Caller {
    pub fn with_key(catalog: &Arc<Catalog>, hash: KeyHash) -> Result<Self> {
        let listed = catalog.application_with_key(&hash).filter(|it| !it.value.has_expired(&hash));
        Self::new(catalog, listed, Some(hash))
    }

    /// For a caller whose certificate has been verified. A name that several applications have is no one's.
    pub fn with_certificate(catalog: &Arc<Catalog>, tenant: &str, name: &str) -> Result<Self> {
        let (tenant, _) = catalog.tenant_named(tenant).ok_or(Error::Unauthenticated)?;
        let named = catalog.applications(tenant).filter(|listed| listed.value.name == name);
        Self::new(catalog, named.exactly_one().ok(), None)
    }

    pub fn with_login(catalog: &Arc<Catalog>, login: Arc<Login>) -> Result<Self> {
        if !catalog.issuer(login.issuer.ordinal).is_some_and(|now| login.is_of(&now.value)) {
            return Err(Error::BadJwt("is from an issuer that has just been changed or removed"));
        }
        let listed = catalog.application_with_id(login.application);
        let listed = listed.ok_or(Error::BadJwt("maps to an application that has been deleted"))?;
        Ok(Self { login: Some(login), ..Self::new(catalog, Some(listed), None)? })
    }

    /// The same caller in a later catalog, where its key may be revoked or its rights changed.
    pub fn refreshed(&self, catalog: &Arc<Catalog>) -> Result<Self> {
        let fresh = match (&self.session, &self.key, &self.login) {
            _ if let Some(proxy) = &self.keyless => Self::with_proxy_key(catalog, &proxy.key),
            (Some(session), ..) => Self::with_session(catalog, Arc::clone(session)),
            (_, Some(hash), _) => Self::with_key(catalog, *hash),
            (.., Some(login)) => Self::with_login(catalog, Arc::clone(login)),
            _ => Self::new(catalog, catalog.application(self.ordinal), None),
        };
        let caller =
            Self { reason: self.reason, audit_scope: Arc::clone(&self.audit_scope), ..fresh? };
        Ok(self.lender.into_iter().fold(caller, Self::borrowing_from))
    }

    pub fn tenant(&self) -> Result<&Arc<Tenant>> {
        self.catalog.tenant(self.tenant).ok_or(Error::Unauthenticated)
    }

    pub fn home_tenant(&self) -> Result<&Arc<Tenant>> {
        self.catalog.tenant(self.home).ok_or(Error::Unauthenticated)
    }

    /// Whether an outsider holds its key: a public application's, a session's or a keyless proxy's.
    pub fn is_stranger(&self) -> bool {
        self.is_public() || self.session.is_some() || self.keyless.is_some()
    }

    /// All visitors share such an application's key.
    pub fn is_public(&self) -> bool {
        self.application.kind == ApplicationKind::Public
    }

    pub fn home_name(&self) -> Option<&str> {
        self.home_tenant().ok().map(|tenant| tenant.name.as_str())
    }

    /// Whether the caller has the permission anywhere.
    pub fn require(&self, permission: Permission) -> Result<()> {
        // Applications and the audit trail belong to the live tenant, which a test profile must not reach.
        let is_in_reach = permission.is_about_data() || self.tenant == self.home;
        if self.has_every_container(permission) || (is_in_reach && self.holds(permission)) {
            return Ok(());
        }
        let denial = if self.session.is_some() { Denial::SessionRules } else { Denial::Permission };
        Err(denial(permission.name()).into())
    }

    pub fn require_any(&self, permissions: &[Permission]) -> Result<()> {
        if permissions.iter().any(|permission| self.require(*permission).is_ok()) {
            return Ok(());
        }
        Err(Denial::AnyPermission(permissions.iter().map(|it| it.name()).collect()).into())
    }

    /// An entry about no tenant is the operator's. A gap concerns all, and tells nothing of any.
    pub fn may_oversee(&self, entry: &AuditEntry) -> bool {
        self.require(Permission::VaultOperate).is_ok()
            || self.is_of_tenant(entry.tenant.as_deref(), entry.time)
            || entry.operation == AuditEntry::GAP
    }

    /// An earlier tenant may have had the name.
    pub fn is_of_tenant(&self, name: Option<&str>, at: Timestamp) -> bool {
        self.home_tenant().is_ok_and(|own| {
            Some(&*own.name) == name && (at >= own.created_at || self.home == TenantOrdinal(0))
        })
    }

    /// `None` if the way that it came tells no address. A session is made within the networks, for use outside.
    pub fn check_network(&self, address: Option<IpAddr>) -> Result<()> {
        let networks = &self.application.added.allowed_networks;
        let is_within = |address| networks.iter().any(|network| network.contains(address));
        if networks.is_empty() || self.session.is_some() || address.is_some_and(is_within) {
            Ok(())
        } else {
            Err(Denial::Network.into())
        }
    }

    /// Any caller may know which tenant it is in, and only some how that is set up.
    pub fn tenant_settings(&self) -> Option<&TenantSettings> {
        self.require_any(&[Permission::VaultOperate, Permission::ApplicationRead]).ok()?;
        Some(&self.tenant().ok()?.settings)
    }

    /// For what reaches tokens in any container.
    pub fn require_everywhere(&self, permission: Permission) -> Result<()> {
        if self.is_public() {
            return Err(Denial::NotOwn.into());
        }
        self.refuse_session()?;
        match self.container_transform(permission, &[ROOT.to_owned()]) {
            Err(Error::Forbidden(Denial::Container(name))) => Err(Denial::Everywhere(name).into()),
            outcome => outcome.map(drop),
        }
    }

    /// Objects lie in no container, so their values take a role and the permission everywhere.
    pub fn require_objects(&self, permission: Permission) -> Result<()> {
        self.refuse_session()?;
        let transform = self.container_transform(permission, &[ROOT.to_owned()])?;
        let is_masked = permission == Permission::TokenRead && transform != Transform::Reveal;
        rights::policies::refuse_if(self.application.role.is_none() || is_masked)
    }

    /// The tokens that the caller may find.
    fn visible(&self, permission: Permission) -> Result<Query> {
        self.require(permission)?;
        let covered =
            if self.has_every_container(permission) { None } else { self.covered(permission)? };
        let undenied = self.denied_tokens().into_iter().map(Query::not);
        Ok(Query::And(undenied.chain(covered).chain(self.owned_tokens()).collect()))
    }

    /// The tokens in a container and below it. Asking for one that is closed to the caller is refused.
    pub fn subtree(&self, permission: Permission, path: &str) -> Result<Query> {
        let path = container::parse("container", path)?;
        self.container_transform(permission, std::slice::from_ref(&path))?;
        Ok(Query::ContainerPrefix(path))
    }

    /// Whether the caller may do this to an existing token, and how much of its data it then sees.
    pub fn transform(
        &self,
        permission: Permission,
        token: &Token<impl Text>,
        now: Timestamp,
    ) -> Result<Transform> {
        self.showing(permission, token, now).map(|showing| showing.transform)
    }

    /// As `transform`, with the mask.
    #[inline]
    pub fn showing(
        &self,
        permission: Permission,
        token: &Token<impl Text>,
        now: Timestamp,
    ) -> Result<Showing<'_>> {
        let showing = self.ruled_showing(permission, token)?;
        self.check_denials(permission, token, now)?;
        if permission == Permission::TokenUpdate
            && self.is_public()
            && token.created.by != self.application.id
        {
            return Err(Denial::NotOwn.into());
        }
        Ok(if self.is_denied_data(token, now) { Showing::REDACTED } else { showing })
    }

    /// As `showing`, by the rules alone, for a call that asks the role's policies itself.
    #[inline]
    pub fn ruled_showing(
        &self,
        permission: Permission,
        token: &Token<impl Text>,
    ) -> Result<Showing<'_>> {
        self.require(permission)?;
        if self.has_every_container(permission) {
            return Ok(Showing { transform: Transform::Reveal, mask: None });
        }
        self.check_owned(permission, token)?;
        Ok(self.under(self.grant(permission, &token.containers, Some(&token.id))?, token.kind))
    }

    /// Putting a token into a container takes the permission on that very container.
    fn check_placement<'a>(
        &self,
        permission: Permission,
        mut paths: impl Iterator<Item = &'a String>,
    ) -> Result<()> {
        paths.try_for_each(|path| {
            self.container_transform(permission, std::slice::from_ref(path)).map(drop)
        })
    }

    /// For containers as such. A token has more to it, so ask `transform` about one.
    fn container_transform(
        &self,
        permission: Permission,
        paths: &[impl Text],
    ) -> Result<Transform> {
        self.require(permission)?;
        if self.has_every_container(permission) {
            return Ok(Transform::Reveal);
        }
        self.grant(permission, paths, None).map(|grant| grant.transform)
    }

    fn new(
        catalog: &Arc<Catalog>,
        listed: Option<&Listed<Application>>,
        key: Option<KeyHash>,
    ) -> Result<Self> {
        let listed = listed.ok_or(Error::Unauthenticated)?;
        if listed.value.disabled {
            return Err(Error::Disabled);
        }
        let tenant = if listed.value.added.test {
            catalog.twin_of(listed.tenant)
        } else {
            Some(listed.tenant)
        };
        Ok(Self {
            application: Arc::clone(&listed.value),
            home: listed.tenant,
            tenant: tenant.ok_or(Error::Unauthenticated)?,
            catalog: Arc::clone(catalog),
            audit_scope: Arc::default(),
            reason: None,
            lender: None,
            ordinal: listed.ordinal,
            key,
            login: None,
            session: None,
            keyless: None,
            revealed: Default::default(),
        })
    }

    /// A user has no rules: its role alone decides, and only where a role is asked.
    fn has_every_container(&self, permission: Permission) -> bool {
        self.reason.is_some()
            && self.session.is_none()
            && self.application.kind == ApplicationKind::User
            && permission.is_for_tokens()
    }
}
