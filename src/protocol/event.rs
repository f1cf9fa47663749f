//! The events that producers publish.
//!
//! Types that can hold a secret have no `Debug`, so that logging one does not compile.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use serde_json::value::RawValue;

use super::state::TokenState;
use super::{PaymentStatus, Strategy, Timestamp, TokenType};

/// A field of a merge patch: `None` leaves it alone, `Some(None)` removes it.
pub type Patch<T> = Option<Option<T>>;

/// One change to a token or an object.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Event {
    /// The application's id for this event. A repeat changes nothing, and other content under it is refused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// What happened.
    #[serde(rename = "type")]
    pub kind: EventType,
    /// The token concerned. Optional for a create.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_id: Option<String>,
    /// Refuses the event unless the token has this revision. Not for a create.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub if_revision: Option<u64>,
    /// Lets an update change the data of a token that several objects share.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub for_all_owners: Option<bool>,
    /// When it happened; now by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub occurred_at: Option<Timestamp>,
    /// The new token, or a merge patch for the existing one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token: Option<TokenFields>,
    /// The collection of the object concerned; `default` by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub collection: Option<String>,
    /// The object concerned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object_id: Option<String>,
    /// A merge patch for the object.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub object: Option<ObjectFields>,
    /// A new object's values by property, as Piiano's API takes them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "Option<serde_json::Map<String, Value>>"))]
    pub(crate) fields: Option<Box<RawValue>>,
    /// A new collection's `type` and `properties`, as Piiano's API takes them.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(test, schemars(with = "Option<serde_json::Map<String, Value>>"))]
    pub(crate) schema: Option<Box<RawValue>>,
    /// For a create that `export` wrote.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) state: Option<TokenState>,
}

/// The kinds of event.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema, strum::EnumIter))]
#[non_exhaustive]
pub enum EventType {
    /// Stores a token.
    #[serde(rename = "token.created")]
    TokenCreated,
    /// Applies a merge patch to a token.
    #[serde(rename = "token.updated")]
    TokenUpdated,
    /// Hides a token from searches that do not ask for archived ones.
    #[serde(rename = "token.archived")]
    TokenArchived,
    /// Undoes an archive.
    #[serde(rename = "token.restored")]
    TokenRestored,
    /// Removes a token and destroys its key.
    #[serde(rename = "token.deleted")]
    TokenDeleted,
    /// Changes an object's expiry, and so the effective expiry of its tokens.
    #[serde(rename = "object.updated")]
    ObjectUpdated,
    /// Removes an object, with the tokens that stand only for it.
    #[serde(rename = "object.deleted")]
    ObjectDeleted,
    /// Keeps a token as it is, and destroys the key of its earlier states.
    #[serde(rename = "token.history_erased")]
    TokenHistoryErased,
    /// Stores an object with its fields.
    #[serde(rename = "object.created")]
    ObjectCreated,
    /// Gives a collection its schema, unless it has that one.
    #[serde(rename = "collection.created")]
    CollectionCreated,
}

/// A new token, or a merge patch for one.
// Receipts hold a hash of its JSON. So its fields keep their order, and a new one is left out when unset.
#[derive(Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TokenFields {
    /// Decides validation and defaults. It cannot change.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    pub kind: Option<TokenType>,
    /// The secret.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub data: Option<Value>,
    /// `data` as the vault received it, if that holds a float, whose digits a tree may have lost.
    #[serde(skip)]
    pub(crate) data_text: Option<String>,
    /// Paths such as `/pci/high/`, to which access rules refer.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub containers: Patch<Vec<String>>,
    /// Searchable text by key. A null value removes its key.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub metadata: Patch<BTreeMap<String, Option<String>>>,
    /// Searchable labels.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub tags: Patch<Vec<String>>,
    /// The collection; naming a new one creates it.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub collection: Patch<String>,
    /// The object that the token stands for; naming a new one creates it.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub object_id: Patch<String>,
    /// A customer of the tenant, to whom the token belongs.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub subtenant: Patch<String>,
    /// How the id relates to the value. It cannot change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strategy: Option<Strategy>,
    /// Partitions the reuse of ids.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub scope: Patch<String>,
    /// When the token becomes archived.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub expires_at: Patch<Timestamp>,
    /// Liquid expressions whose results `data:` finds.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub search_indexes: Patch<Vec<String>>,
    /// A Liquid expression, or an object or array of them, giving what masked callers see.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub mask: Option<Value>,
    /// A Liquid expression whose result decides which tokens count as equal.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub fingerprint_expression: Patch<String>,
    /// An account updater's verdict. A new number or expiry makes it valid again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub status: Option<PaymentStatus>,
    /// How the token was used.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub usage: Option<Usage>,
    /// Tags to add to those that it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub add_tags: Option<Vec<String>>,
    /// Tags to take from those that it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remove_tags: Option<Vec<String>>,
}

/// How a token was used.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Usage {
    /// The last use in an order.
    #[serde(rename = "lastUsed", alias = "last_used", skip_serializing_if = "Option::is_none")]
    pub last_used: Option<Timestamp>,
}

/// A merge patch for an object.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ObjectFields {
    /// When the object and its tokens become archived.
    #[serde(deserialize_with = "present", skip_serializing_if = "Option::is_none")]
    pub expires_at: Patch<Timestamp>,
}

impl Event {
    /// An event of this type with no other field set.
    pub fn new(kind: EventType) -> Self {
        Self {
            id: None,
            kind,
            token_id: None,
            if_revision: None,
            for_all_owners: None,
            occurred_at: None,
            token: None,
            collection: None,
            object_id: None,
            object: None,
            fields: None,
            schema: None,
            state: None,
        }
    }
}

/// For `deserialize_with`: tells an explicit null from an absent field.
pub fn present<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(input).map(Some)
}
