//! An application: the holder of API keys and their rights. `access` interprets them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::api_key::{ApiKey, KeyHash, hash_key};
pub use super::daily_limit::{DailyLimit, GuessLimit};
use super::network::Network;
use super::role::Role;
use super::rule::RuleFields;
use super::text::check_length;
use super::{Error, Result, Stamp, Timestamp};

pub const NAME_CHARS_MAX: usize = 200;
/// Whoever knows the gateway expects such a name to mean a test profile, and others do not.
pub const TEST_PREFIX: &str = "TEST";

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Application {
    pub id: Uuid,
    pub name: String,
    pub kind: ApplicationKind,
    /// These hold in every container, with the `mask` transform.
    pub permissions: Vec<Permission>,
    /// In ascending order of priority.
    pub rules: Vec<Rule>,
    /// The most that this application may give to others.
    pub manages: Option<Ceiling>,
    pub role: Option<Role>,
    pub card_masking: CardMasking,
    pub disabled: bool,
    pub keys: Vec<ApiKey>,
    pub created: Stamp,
    pub modified: Option<Stamp>,
    #[serde(skip)]
    pub added: ApplicationAdditions,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ApplicationAdditions {
    pub guess_limit: GuessLimit,
    /// Of the pages that may use a public application, or another's sessions.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub allowed_origins: Vec<String>,
    /// Whether it works on its tenant's test twin. It never changes.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub test: bool,
    /// Empty allows any address.
    pub allowed_networks: Vec<Network>,
    /// Of the tokens and objects that it gets in plain.
    pub reveal_limit: DailyLimit,
    /// By the id of each key that has one.
    pub key_expiries: BTreeMap<Uuid, Timestamp>,
    /// By the priority of each rule that names one.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub views: BTreeMap<u32, String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum ApplicationKind {
    Private,
    Public,
    Management,
    /// Works with tokens and manages applications.
    Admin,
    /// Has only the rights of its role.
    User,
}

macro_rules! permissions {
    ($($variant:ident = $name:literal $(| $alias:literal)*,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::IntoStaticStr, strum::VariantArray)]
        #[cfg_attr(test, derive(schemars::JsonSchema))]
        pub enum Permission {
            $(#[serde(rename = $name $(, alias = $alias)*)] #[strum(serialize = $name)] $variant,)*
        }
    };
}

permissions! {
    TokenCreate = "token:create",
    TokenRead = "token:read",
    TokenUpdate = "token:update",
    TokenDelete = "token:delete",
    TokenSearch = "token:search",
    TokenUse = "token:use" | "proxy:invoke",
    TokenUnmask = "token:unmask",
    ApplicationCreate = "application:create",
    ApplicationRead = "application:read",
    ApplicationUpdate = "application:update",
    ApplicationDelete = "application:delete",
    AuditRead = "audit:read" | "log:read",
    VaultOperate = "vault:operate",
    TokenSearchPrefix = "token:search_prefix",
    IndexManage = "index:manage",
    SubscriptionRead = "subscription:read" | "webhook:read" | "webhooks:read",
    SubscriptionManage = "subscription:manage"
        | "webhook:create" | "webhook:update" | "webhook:delete"
        | "webhooks:create" | "webhooks:update" | "webhooks:delete",
    ProxyCreate = "proxy:create",
    ProxyRead = "proxy:read",
    ProxyUpdate = "proxy:update",
    ProxyDelete = "proxy:delete",
    SubjectHold = "subject:hold",
    ViewManage = "view:manage",
}

/// As it is stored. Its view is among the application's additions.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub description: String,
    pub priority: u32,
    pub container: String,
    pub transform: Transform,
    pub permissions: Vec<Permission>,
}

/// How much of a token's data a caller sees, from least to most.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::IntoStaticStr,
)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Transform {
    Redact,
    Mask,
    Reveal,
}

/// Token rights that a manager may hand out without holding them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Ceiling {
    pub permissions: Vec<Permission>,
    pub containers: Vec<String>,
    pub transform: Transform,
}

/// How much of a card number the gateway shows to a merchant, from least to most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub enum CardMasking {
    #[serde(rename = "0.4")]
    LastFour,
    #[default]
    #[serde(rename = "6.4")]
    SixFour,
    #[serde(rename = "none")]
    Unmasked,
}

impl Application {
    /// One with no rights and no keys.
    pub fn new(name: &str, kind: ApplicationKind, created: Stamp) -> Self {
        Self {
            id: Uuid::new_v4(),
            name: name.to_owned(),
            kind,
            permissions: Vec::new(),
            rules: Vec::new(),
            manages: None,
            role: None,
            card_masking: CardMasking::default(),
            disabled: false,
            keys: Vec::new(),
            created,
            modified: None,
            added: ApplicationAdditions::default(),
        }
    }

    /// Names an application that is new, or has another name so far. `test` is what the request says.
    pub fn set_name(&mut self, name: &str, test: Option<bool>) -> Result<()> {
        check_length("name", name, NAME_CHARS_MAX)?;
        let is_new = self.name.is_empty();
        match test {
            Some(test) if is_new => self.added.test = test,
            Some(test) if test != self.added.test => {
                return Err(Error::invalid("test", "cannot change; create another application"));
            }
            None if name != self.name && name.starts_with(TEST_PREFIX) => {
                return Err(Error::invalid(
                    "test",
                    "is required for a name that starts with TEST: true for the tenant's test \
                     twin, or false for its real tokens",
                ));
            }
            _ => {}
        }
        name.clone_into(&mut self.name);
        Ok(())
    }

    pub fn view_of(&self, rule: &Rule) -> Option<&str> {
        self.added.views.get(&rule.priority).map(String::as_str)
    }

    pub fn rule_fields(&self) -> Vec<RuleFields> {
        let fields = |rule: &Rule| RuleFields {
            description: rule.description.clone(),
            priority: rule.priority,
            container: Some(rule.container.clone()),
            conditions: None,
            transform: rule.transform,
            view: self.view_of(rule).map(str::to_owned),
            permissions: rule.permissions.clone(),
        };
        self.rules.iter().map(fields).collect()
    }

    /// For rules that have been checked.
    pub fn set_rules(&mut self, rules: Vec<RuleFields>) -> Result<()> {
        (self.rules, self.added.views) = Default::default();
        for RuleFields { description, priority, container, transform, view, permissions, .. } in
            rules
        {
            let cause = "may have conditions only in a session; use container";
            let container = container.ok_or_else(|| Error::invalid("rules", cause))?;
            self.added.views.extend(view.map(|view| (priority, view)));
            self.rules.push(Rule { description, priority, container, transform, permissions });
        }
        Ok(())
    }

    /// Whether that origin's pages may call the API themselves, and not only through a frame.
    pub fn is_open_to(&self, origin: &str) -> bool {
        self.kind == ApplicationKind::Public && self.allows_origin(origin)
    }

    pub fn allows_origin(&self, origin: &str) -> bool {
        !self.disabled && self.added.allowed_origins.iter().any(|allowed| allowed == origin)
    }

    pub fn has_expired(&self, hash: &KeyHash) -> bool {
        let expiry =
            |key: &ApiKey| self.added.key_expiries.get(&key.id).filter(|_| key.hash == *hash);
        self.keys.iter().find_map(expiry).is_some_and(|at| *at <= Timestamp::now())
    }

    /// For the key that was added last.
    pub fn set_key_expiry(&mut self, expiry: Option<Timestamp>, now: Timestamp) -> Result<()> {
        self.added.key_expiries.retain(|id, _| self.keys.iter().any(|key| key.id == *id));
        match (expiry, self.keys.last()) {
            (Some(at), _) if at <= now => {
                return Err(Error::invalid("expires_at", "must be in the future"));
            }
            (Some(_), None) => {
                return Err(Error::invalid("expires_at", "is a key's, and no key is made"));
            }
            (Some(at), Some(key)) => _ = self.added.key_expiries.insert(key.id, at),
            (None, _) => {}
        }
        Ok(())
    }

    pub fn replace_keys(&mut self, secret: &str, created_at: Timestamp) {
        self.keys.clear();
        self.add_key(secret, created_at);
    }

    pub fn add_key(&mut self, secret: &str, created_at: Timestamp) {
        self.keys.push(ApiKey { id: Uuid::new_v4(), hash: hash_key(secret), created_at });
    }
}

impl Permission {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn is_for_tokens(self) -> bool {
        self.name().starts_with("token:")
    }

    /// Whether it concerns a tenant's tokens, and not its applications or the vault.
    pub fn is_about_data(self) -> bool {
        ["token:", "index:", "view:", "subscription:", "proxy:"]
            .iter()
            .any(|kind| self.name().starts_with(kind))
    }
}
