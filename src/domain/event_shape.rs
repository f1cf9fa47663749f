//! Which fields each type of event has.

use super::token::check_id;
use super::{Error, Result};
use crate::protocol::event::{Event, EventType};

impl EventType {
    /// Those of [`Event::FIELDS`] that it needs, and those that it may have.
    pub(crate) fn fields(self) -> (&'static [&'static str], &'static [&'static str]) {
        match self {
            Self::TokenCreated => (&["token"], &["token_id", "state"]),
            Self::TokenUpdated => (&["token_id", "token"], &["if_revision", "for_all_owners"]),
            Self::TokenArchived
            | Self::TokenRestored
            | Self::TokenDeleted
            | Self::TokenHistoryErased => (&["token_id"], &["if_revision"]),
            Self::ObjectUpdated => (&["object_id", "object"], &["collection"]),
            Self::ObjectDeleted => (&["object_id"], &["collection"]),
            Self::ObjectCreated => (&["collection", "object_id", "fields"], &["object"]),
            Self::CollectionCreated => (&["collection", "schema"], &[]),
        }
    }
}

impl Event {
    /// The fields that belong to some types of event only.
    pub(crate) const FIELDS: [&str; 10] = [
        "token_id",
        "token",
        "collection",
        "object_id",
        "object",
        "state",
        "if_revision",
        "for_all_owners",
        "fields",
        "schema",
    ];

    /// Each type of event needs some fields, and has no use for the others.
    pub(crate) fn check_shape(&self) -> Result<()> {
        let (required, optional) = self.kind.fields();
        let present = [
            self.token_id.is_some(),
            self.token.is_some(),
            self.collection.is_some(),
            self.object_id.is_some(),
            self.object.is_some(),
            self.state.is_some(),
            self.if_revision.is_some(),
            self.for_all_owners.is_some(),
            self.fields.is_some(),
            self.schema.is_some(),
        ];
        for (field, is_present) in Self::FIELDS.into_iter().zip(present) {
            match (is_present, required.contains(&field)) {
                (false, true) => return Err(Error::required(field)),
                (true, false) if !optional.contains(&field) => {
                    return Err(Error::invalid(field, "does not belong in this type of event"));
                }
                _ => {}
            }
        }
        self.token_id.iter().try_for_each(|id| check_id("token_id", id))
    }
}
