//! Cursors: opaque to the client, and good on any node of this vault.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::reader::Reader;
use crate::domain::{Error, Ordinal, Result};
use crate::index::Rank;
use crate::query::Sort;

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
        let root = &self.vault.follower.keys.root;
        root.open_cursor(root.floor(), purpose, self.caller.tenant, cursor)
            .ok_or_else(|| unknown(field))
    }

    /// For a cursor that its reader stores, and that outlasts a rekey. Forging one gains nothing over `start`.
    pub async fn open_lasting_cursor<T: DeserializeOwned>(
        &self,
        purpose: &str,
        field: &str,
        cursor: &str,
    ) -> Result<T> {
        let root = &self.vault.follower.keys.root;
        let state =
            root.open_or_follow(|| root.open_cursor(0, purpose, self.caller.tenant, cursor));
        // In an outage, a wrong cursor is far likelier than a rekey.
        state.await.ok().flatten().ok_or_else(|| unknown(field))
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

    /// The cursor of a search's next page. It is good only for the same sort.
    pub fn seal_page(&self, sort: Option<Sort>, next: Option<Rank>) -> Result<Option<String>> {
        let (Some(sort), Some(Rank { ordinal, value })) = (sort, next) else {
            return self.seal_place(next.map(|place| place.ordinal));
        };
        let state = (ordinal.to_be_bytes(), value.map(i64::to_be_bytes));
        self.seal_cursor(&sorted_purpose(sort), &state).map(Some)
    }

    pub fn open_page(
        &self,
        sort: Option<Sort>,
        field: &str,
        cursor: Option<&str>,
    ) -> Result<Option<Rank>> {
        let (Some(sort), Some(cursor)) = (sort, cursor.filter(|cursor| !cursor.is_empty())) else {
            return Ok(self.open_place(field, cursor)?.map(Rank::from));
        };
        let (ordinal, value): (_, Option<_>) = self
            .open_cursor(&sorted_purpose(sort), field, cursor)
            .map_err(|_| Error::invalid(field, "is not a cursor of a search with this sort"))?;
        Ok(Some(Rank {
            ordinal: Ordinal::from_be_bytes(ordinal),
            value: value.map(i64::from_be_bytes),
        }))
    }
}

fn unknown(field: &str) -> Error {
    Error::invalid(
        field,
        "is not a cursor that this route gave out, or is from before a rekey; start again",
    )
}

fn sorted_purpose(sort: Sort) -> String {
    format!("sorted by {} {}", sort.measure as u8, sort.is_descending)
}
