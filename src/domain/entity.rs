//! The things that the log stores, each under its own ordinal and key.

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::application::Application;
use super::collection::Collection;
use super::memo::Memo;
use super::object::Object;
use super::tenant::Tenant;
use super::{Timestamp, Token};

/// An entity's number in order of creation, and the slot of its key. Never reused.
pub type Ordinal = u32;

#[derive(Clone, Serialize, Deserialize)]
pub enum Entity {
    Token(Token),
    Object(Object),
    Memo(Memo),
    Tenant(Tenant),
    Application(Application),
    Collection(Collection),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum EntityKind {
    Token,
    Object,
    Memo,
    /// Tenants, applications and collections: few, and kept open in memory.
    Catalog,
}

/// What an event did to its entity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Created,
    Updated,
    Archived,
    Restored,
    Deleted,
    Rotated,
    /// The entity's object changed, and the entity follows it.
    ObjectUpdated,
    ObjectDeleted,
}

/// When something was done, and by which application.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Stamp {
    pub at: Timestamp,
    pub by: Uuid,
}

impl Entity {
    /// Whether it is a token or a memo whose expiry is no later than `limit`.
    pub fn has_ended_by(&self, limit: Timestamp) -> bool {
        match self {
            Self::Token(token) => !token.is_active(limit),
            Self::Memo(memo) => !memo.is_current(limit),
            _ => false,
        }
    }

    pub fn kind(&self) -> EntityKind {
        match self {
            Self::Token(_) => EntityKind::Token,
            Self::Object(_) => EntityKind::Object,
            Self::Memo(_) => EntityKind::Memo,
            Self::Tenant(_) | Self::Application(_) | Self::Collection(_) => EntityKind::Catalog,
        }
    }
}

macro_rules! entity_conversions {
    ($($name:ident),*) => {$(
        impl From<$name> for Entity {
            fn from(inner: $name) -> Self {
                Self::$name(inner)
            }
        }

        impl TryFrom<Entity> for $name {
            type Error = super::Error;

            fn try_from(entity: Entity) -> super::Result<Self> {
                match entity {
                    Entity::$name(inner) => Ok(inner),
                    _ => Err(super::Error::internal("the index names an entity of another kind")),
                }
            }
        }
    )*};
}

entity_conversions!(Token, Object, Memo, Tenant, Application, Collection);
