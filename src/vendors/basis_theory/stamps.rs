//! Times, and who made and changed a token or an application.

use serde::{Serialize, Serializer};
use uuid::Uuid;

use crate::domain::{Stamp, Timestamp};

/// Spelt with `+00:00`, as the vendor does.
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Time(pub Timestamp);

#[derive(Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Stamps {
    created_by: Uuid,
    created_at: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    modified_by: Option<Uuid>,
    #[serde(skip_serializing_if = "Option::is_none")]
    modified_at: Option<Time>,
}

impl Stamps {
    pub fn new(created: Stamp, modified: Option<Stamp>) -> Self {
        Self {
            created_by: created.by,
            created_at: Time(created.at),
            modified_by: modified.map(|stamp| stamp.by),
            modified_at: modified.map(|stamp| Time(stamp.at)),
        }
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        self.0.serialize_with("+00:00", out)
    }
}
