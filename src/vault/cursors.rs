//! Cursors: opaque to the client, and good on any node of this vault.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::reader::Reader;
use crate::domain::{Error, Ordinal, Result};

impl Reader<'_> {
    pub fn seal_cursor(&self, purpose: &str, state: &impl Serialize) -> Result<String> {
        self.vault.follower.keys.root.seal_cursor(purpose, self.caller.tenant, state)
    }

    pub fn open_cursor<T: DeserializeOwned>(
        &self,
        purpose: &str,
        field: &str,
        cursor: &str,
    ) -> Result<T> {
        let state = self.vault.follower.keys.root.open_cursor(purpose, self.caller.tenant, cursor);
        state.ok_or_else(|| Error::invalid(field, "is not a cursor that this route gave out"))
    }

    /// A cursor that holds only a place. Its length does not tell how many tokens there are.
    pub fn seal_place(&self, place: Option<Ordinal>) -> Result<Option<String>> {
        place.map(|ordinal| self.seal_cursor("place", &ordinal.to_be_bytes())).transpose()
    }

    pub fn open_place(&self, field: &str, cursor: Option<&str>) -> Result<Option<Ordinal>> {
        let cursor = cursor.filter(|cursor| !cursor.is_empty());
        cursor
            .map(|cursor| self.open_cursor("place", field, cursor).map(Ordinal::from_be_bytes))
            .transpose()
    }
}
