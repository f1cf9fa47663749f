//! What a transaction stores. A token must have been approved, so no write can go around `access`.

use crate::access::Approved;
use crate::domain::application::Application;
use crate::domain::collection::Collection;
use crate::domain::expiring_record::ExpiringRecord;
use crate::domain::index_definition::IndexDefinition;
use crate::domain::login::Issuer;
use crate::domain::object::Object;
use crate::domain::proxy::Proxy;
use crate::domain::subscription::Subscription;
use crate::domain::tenant::Tenant;
use crate::domain::view::View;
use crate::domain::{Entity, Error, Token};

pub trait Storable {
    type Value: Into<Entity> + TryFrom<Entity, Error = Error>;

    fn into_value(self) -> Self::Value;

    /// Whether it is deleted at a time that is set already, so that its ordinal can be given again.
    fn expires(&self) -> bool {
        false
    }
}

impl Storable for ExpiringRecord {
    type Value = Self;

    fn into_value(self) -> Self {
        self
    }

    fn expires(&self) -> bool {
        self.expires_at.is_some()
    }
}

impl Storable for Approved {
    type Value = Token;

    fn into_value(self) -> Token {
        self.into_token()
    }
}

macro_rules! stored_as_they_are {
    ($($name:ident),*) => {$(
        impl Storable for $name {
            type Value = Self;

            fn into_value(self) -> Self {
                self
            }
        }
    )*};
}

stored_as_they_are!(
    Object,
    Tenant,
    Application,
    Collection,
    IndexDefinition,
    Subscription,
    Proxy,
    Issuer,
    View
);
