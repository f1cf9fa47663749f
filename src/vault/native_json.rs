//! Reads that answer in the native API's JSON.

use super::masked_view::write_masked;
use super::{Found, Page, Reader};
use crate::domain::application::{Permission, Transform};
use crate::domain::token::revision_of;
use crate::domain::{Error, Missing, Ordinal, Result};
use crate::keys::BorrowedToken;
use crate::query::Query;

impl Reader<'_> {
    /// As `search`, and gives each token as the native API's JSON.
    pub fn search_json(
        &self,
        query: Query,
        page: Page,
        mut show: impl FnMut(&[u8]) -> Result<usize>,
    ) -> Result<Found> {
        let mut json = Vec::with_capacity(1 << 10);
        self.for_page(Permission::TokenSearch, query, page, |ordinal| {
            json.clear();
            self.write_view(Permission::TokenSearch, ordinal, &mut json)?;
            if json.is_empty() { Ok(0) } else { show(&json) }
        })
    }

    /// As `token`, in the native API's JSON, and with its revision.
    pub fn token_json(&self, id: &str) -> Result<(Vec<u8>, u64)> {
        self.caller.require(Permission::TokenRead)?;
        let ordinal = self.ordinal_of(id)?.ok_or(Missing::Token)?;
        let mut json = Vec::with_capacity(1 << 10);
        let revision = self.write_view(Permission::TokenRead, ordinal, &mut json)?;
        Ok((json, revision.ok_or(Missing::Token)?))
    }

    /// Gives the revision, or writes nothing if the token has been deleted since the snapshot was taken.
    fn write_view(
        &self,
        permission: Permission,
        ordinal: Ordinal,
        out: &mut Vec<u8>,
    ) -> Result<Option<u64>> {
        let encoded = self.snapshot.unseal(&self.vault.follower.keys, ordinal)?;
        if let Some(encoded) = &encoded
            && let Some(token) = BorrowedToken::read(&encoded.value)
            && let Some(transform) =
                self.caller.transform_by_containers(permission, token.containers)
            && transform.min(self.transform_max) == Transform::Mask
        {
            self.caller.audit_scope.token_of(token.id, token.record.object_id);
            let revision = revision_of(token.version, encoded.position);
            write_masked(&token, revision, self.now, out);
            return Ok(Some(revision));
        }
        // Its key can be gone although it lives on under another, which `open` allows for.
        let stored = encoded.map_or_else(|| self.open(ordinal), |it| it.decode().map(Some))?;
        let Some(stored) = stored else { return Ok(None) };
        let revision = stored.revision();
        let view = self.show(permission, stored)?.into_view(self.now);
        serde_json::to_writer(out, &view).map_err(Error::internal).map(|()| Some(revision))
    }
}
