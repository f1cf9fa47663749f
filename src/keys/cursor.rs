//! Sealing the cursors of searches and lists.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use hmac::Mac;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::RootKeys;
use crate::backend::codec;
use crate::domain::{Result, TenantOrdinal};

impl RootKeys {
    /// Hides paging state from a client, and binds it to one use in one tenant.
    pub fn seal_cursor(
        &self,
        purpose: &str,
        tenant: TenantOrdinal,
        state: &impl Serialize,
    ) -> Result<String> {
        let (context, plain) =
            (format!("{purpose} {tenant}"), Zeroizing::new(codec::encode(state)?));
        // Cursors are too many for random nonces, so the nonce is a keyed hash of the content.
        let nonce =
            self.cursor_nonce.clone().chain_update(&context).chain_update([0]).chain_update(&plain);
        let nonce = nonce.finalize().into_bytes();
        let mut sealed = Vec::new();
        self.cursor.seal_with_nonce(
            std::array::from_fn(|at| nonce[at]),
            context.as_bytes(),
            &plain,
            &mut sealed,
        );
        Ok(BASE64_URL_SAFE_NO_PAD.encode(sealed))
    }

    pub fn open_cursor<T: DeserializeOwned>(
        &self,
        purpose: &str,
        tenant: TenantOrdinal,
        cursor: &str,
    ) -> Option<T> {
        let sealed = BASE64_URL_SAFE_NO_PAD.decode(cursor).ok()?;
        codec::decode(&self.cursor.open(format!("{purpose} {tenant}").as_bytes(), &sealed)?).ok()
    }
}
