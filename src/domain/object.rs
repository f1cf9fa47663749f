//! An object: the person or thing that tokens stand for.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Timestamp;
use super::json::{Json, Members};
use super::schema::BUILT_INS;
use super::time::{is_ahead, sooner};

/// Values by the name of their property.
pub type Fields = serde_json::Map<String, Value>;

#[derive(Clone, Serialize, Deserialize)]
pub struct Object {
    pub collection: String,
    pub id: String,
    /// A flat JSON object. Empty when the object exists only because a token named it.
    pub fields: Json,
    pub subtenant: Option<String>,
    pub owner: Option<Owner>,
    pub created_at: Timestamp,
    pub modified_at: Timestamp,
    pub expires_at: Option<Timestamp>,
}

/// The object that owns another, with a copy of what the owned one inherits.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Owner {
    pub collection: String,
    pub id: String,
    pub subtenant: Option<String>,
    pub expires_at: Option<Timestamp>,
}

impl Object {
    pub fn empty(collection: &str, id: &str, at: Timestamp) -> Self {
        Self {
            collection: collection.to_owned(),
            id: id.to_owned(),
            fields: Json::new(&json!({})),
            subtenant: None,
            owner: None,
            created_at: at,
            modified_at: at,
            expires_at: None,
        }
    }

    /// Whether it is more than a name that tokens gave.
    pub fn has_fields(&self) -> bool {
        self.fields.text() != "{}" || self.owner.is_some() || self.subtenant.is_some()
    }

    /// The effective expiry. `None` is never.
    pub fn expiry(&self) -> Option<Timestamp> {
        sooner(self.expires_at, self.owner.as_ref().and_then(|owner| owner.expires_at))
    }

    pub fn is_active(&self, now: Timestamp) -> bool {
        is_ahead(self.expiry(), now)
    }

    pub fn effective_subtenant(&self) -> Option<&str> {
        let inherited = self.owner.as_ref().and_then(|owner| owner.subtenant.as_deref());
        inherited.or(self.subtenant.as_deref())
    }

    /// Its fields, with the built-in properties.
    pub fn values(&self) -> Members {
        let owner = self.owner.as_ref();
        let built_ins = [
            json!(self.id),
            json!(self.effective_subtenant()),
            json!(owner.map(|owner| &owner.id)),
            json!(owner.map(|owner| &owner.collection)),
            json!(self.created_at),
            json!(self.modified_at),
            json!(self.expires_at),
        ];
        let mut values = self.fields.members().unwrap_or_default();
        values
            .extend(BUILT_INS.map(str::to_owned).into_iter().zip(built_ins.iter().map(Json::new)));
        values
    }

    pub fn as_owner(&self) -> Owner {
        Owner {
            collection: self.collection.clone(),
            id: self.id.clone(),
            subtenant: self.subtenant.clone(),
            expires_at: self.expires_at,
        }
    }
}
