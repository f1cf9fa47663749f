//! The things that the log stores, each under its own ordinal and key.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::application::Application;
use super::collection::Collection;
use super::expiring_record::ExpiringRecord;
use super::index_definition::IndexDefinition;
use super::login::Issuer;
use super::object::Object;
use super::proxy::Proxy;
use super::subscription::Subscription;
use super::tenant::Tenant;
use super::token::Version;
use super::view::View;
use super::{Error, Result, Text, Timestamp, Token};

#[derive(Clone, Serialize, Deserialize)]
pub enum Entity<S: Text = String> {
    Token(Token<S>),
    Object(Object),
    ExpiringRecord(ExpiringRecord),
    Tenant(Tenant),
    Application(Application),
    Collection(Collection),
    IndexDefinition(IndexDefinition),
    Subscription(Subscription),
    Proxy(Proxy),
    Issuer(Issuer),
    View(View),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EntityKind {
    Token,
    Object,
    ExpiringRecord,
    /// The other kinds, which are few and are kept open in memory.
    Catalog,
}

/// What an event did to its entity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::FromRepr)]
#[repr(u8)]
pub enum Change {
    Created,
    Updated,
    Archived,
    Restored,
    /// Of anything but a token. In the first format, of a token too.
    Deleted,
    Rotated,
    /// The entity's object changed, and the entity follows it.
    ObjectUpdated,
    ObjectDeleted,
    TokenDeleted,
    /// A delete that the log lost, and that only the missing key tells of. Its tenant and kind are unknown.
    Lost,
    /// The token goes on under a new key, with no earlier event.
    HistoryErased,
    /// The key in this ordinal's slot is to be destroyed. Another entry tells what becomes of its token.
    KeyRetired,
    /// The proxy has sent the token, and only its `last_used` has changed.
    Used,
}

/// When something was done, and by which application.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub at: Timestamp,
    pub by: Uuid,
}

impl<S: Text> Entity<S> {
    /// Whether it is a token or an expiring record whose expiry is no later than `limit`.
    pub fn has_ended_by(&self, limit: Timestamp) -> bool {
        match self {
            Self::Token(token) => !token.is_active(limit),
            Self::ExpiringRecord(record) => !record.is_current(limit),
            _ => false,
        }
    }

    /// The fields that came after the first format, as JSON. Empty if none is set.
    pub fn additions(&self) -> Result<String> {
        fn text<T: Serialize + Default + PartialEq>(added: &T) -> serde_json::Result<String> {
            if *added == T::default() { Ok(String::new()) } else { serde_json::to_string(added) }
        }
        match self {
            Self::Token(token) => text(&token.added),
            Self::Tenant(tenant) => text(&tenant.additions()),
            Self::ExpiringRecord(record) => text(&record.added),
            Self::Application(application) => text(&application.added),
            Self::Collection(collection) => text(&collection.added),
            Self::Issuer(issuer) => text(&issuer.added),
            Self::Subscription(subscription) => text(&subscription.added),
            Self::Proxy(proxy) => text(&proxy.settings.added),
            _ => Ok(String::new()),
        }
        .map_err(Error::internal)
    }

    /// Fails on a field that this version does not know, since it may be a restriction.
    pub fn set_additions(&mut self, text: &str) -> serde_json::Result<()> {
        match self {
            _ if text.is_empty() => {}
            Self::Token(token) => token.added = serde_json::from_str(text)?,
            Self::Tenant(tenant) => tenant.set_additions(serde_json::from_str(text)?),
            Self::ExpiringRecord(record) => record.added = serde_json::from_str(text)?,
            Self::Application(application) => application.added = serde_json::from_str(text)?,
            Self::Collection(collection) => collection.added = serde_json::from_str(text)?,
            Self::Issuer(issuer) => issuer.added = serde_json::from_str(text)?,
            Self::Subscription(subscription) => subscription.added = serde_json::from_str(text)?,
            Self::Proxy(proxy) => proxy.settings.added = serde_json::from_str(text)?,
            _ => return Err(serde::de::Error::custom("this kind of entity has no additions")),
        }
        Ok(())
    }

    pub fn version(&self) -> Option<Version> {
        if let Self::Token(token) = self { token.version } else { None }
    }

    pub fn kind(&self) -> EntityKind {
        match self {
            Self::Token(_) => EntityKind::Token,
            Self::Object(_) => EntityKind::Object,
            Self::ExpiringRecord(_) => EntityKind::ExpiringRecord,
            Self::Tenant(_)
            | Self::Application(_)
            | Self::Collection(_)
            | Self::IndexDefinition(_)
            | Self::Subscription(_)
            | Self::Proxy(_)
            | Self::Issuer(_)
            | Self::View(_) => EntityKind::Catalog,
        }
    }
}

macro_rules! entity_conversions {
    ($($name:ident $(<$text:ident>)?),*) => {$(
        impl$(<$text: Text>)? From<$name$(<$text>)?> for Entity$(<$text>)? {
            fn from(inner: $name$(<$text>)?) -> Self {
                Self::$name(inner)
            }
        }

        impl$(<$text: Text>)? TryFrom<Entity$(<$text>)?> for $name$(<$text>)? {
            type Error = Error;

            fn try_from(entity: Entity$(<$text>)?) -> Result<Self> {
                match entity {
                    Entity::$name(inner) => Ok(inner),
                    _ => Err(Error::internal("the index names an entity of another kind")),
                }
            }
        }
    )*};
}

entity_conversions!(
    Token<S>,
    Object,
    ExpiringRecord,
    Tenant,
    Application,
    Collection,
    IndexDefinition,
    Subscription,
    Proxy,
    Issuer,
    View
);
